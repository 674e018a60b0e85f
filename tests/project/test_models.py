"""Each example and each derivation holds its own claims."""

import pytest
from support import ROOT

import tdsl

FILES = sorted(
    path for folder in ("models", "derivations") for path in (ROOT / folder).rglob("*.tds")
)


@pytest.mark.filterwarnings("ignore::tdsl.ModelWarning")
@pytest.mark.parametrize("path", FILES, ids=lambda path: str(path.relative_to(ROOT)))
def test_file_holds(path):
    result = tdsl.load(path).run()
    assert result.ok, repr(result)
    is_used = any(f'{path.name}"' in other.read_text("utf-8") for other in FILES)
    assert result.claims or is_used
