"""A file as people save or paste it gives the clean file's tree."""

import os
from dataclasses import fields
from pathlib import Path

import pytest

from tdsl import limits
from tdsl.language import syntax
from tdsl.language.diagnostics import ModelError
from tdsl.language.parser import parse_file
from tdsl.language.reading import read_source, source_from_text

CLEAN = "# Wärmetauscher, 20 °C\nparam größe = 2\nblock P = größe*exp(-2*s)/(s^2 + 1)\n"


def without_places(node):
    if isinstance(node, syntax.Node):
        return type(node), [without_places(getattr(node, f.name)) for f in fields(node)[1:]]
    return list(map(without_places, node)) if isinstance(node, tuple) else node


def tree(text):
    return without_places(parse_file(source_from_text(text)).statements)


def saved(folder, raw):
    (folder / "m.tds").write_bytes(raw)
    return folder / "m.tds"


def refusal(path):
    with pytest.raises(ModelError) as caught:
        read_source(path)
    return str(caught.value)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_encodings(tmp_path, encoding, mark, line_end):
    raw = (mark + CLEAN.replace("\n", line_end)).encode(encoding)
    source = read_source(saved(tmp_path, raw))
    assert (source.text, source.folder) == (CLEAN, tmp_path)


def test_utf_16_that_is_mostly_not_latin(tmp_path):
    text = "# " + "一个热交换器的模型" * 20 + "\nparam K = 2\n"
    assert read_source(saved(tmp_path, text.encode("utf-16-le"))).text == text


def test_windows_1252(tmp_path):
    text = CLEAN.replace("-", "–").replace("*", "×").replace("^2", "²").replace(" ", "\xa0")
    assert tree(read_source(saved(tmp_path, text.encode("cp1252"))).text) == tree(CLEAN)


def test_two_encodings_in_one_file(tmp_path):
    raw = "param λ\n".encode() + "# 20 °C\n".encode("cp1252")
    assert read_source(saved(tmp_path, raw)).text == "param λ\n# 20 °C\n"


@pytest.mark.parametrize(
    ("pasted", "plain"),
    [
        ("\ty\t=\tu", "y = u\n"),
        ("y\xa0=\u202fu\u2009+\u3000d\x1a", "y = u + d"),
        ("param ta\u200bu\u2060 = 1\xad0\ufeff", "param tau = 10"),
        ("y = u\u2028e = r", "y = u\ne = r"),
        ("y = −a – b — c ‐ 1e−3", "y = -a - b - c - 1e-3"),
        ("y = a·b×c⋅d∗2·3÷f", "y = a*b*c*d*2*3/f"),
        ("y = 5s² + z⁻¹ + (s + 1)¹⁰ + a⁺³", "y = 5s^2 + z^-1 + (s + 1)^10 + a^3"),
        ("let a = 2×10⁻³*s²/2", "let a = 2*10^-3*s^2/2"),
        ("use “a–b.tds”", 'use "a–b.tds"'),
        ("use „a.tds“", 'use "a.tds"'),
        ("check 0 ≤ tf(r → y) ≥ 1 ≠ 2", "check 0 <= tf(r -> y) >= 1 != 2"),
        ("check a ≈ b within 1％", "check a ~ b within 1%"),
        ("y ＝ 𝐾*（𝑠 ＋ １）", "y = K*(s + 1)"),
        ("param gro\u0308ße, K₁", "param größe, K₁"),
    ],
)
def test_pasted_text(pasted, plain):
    assert tree(pasted) == tree(plain)


def test_text_in_quotes_is_kept_as_it_is():
    name = "a−b·\u200c“c”.tds"
    assert parse_file(source_from_text(f'use "{name}"')).statements[0].path.value == name


def test_columns_count_what_the_user_sees():
    with pytest.raises(ModelError) as caught:
        parse_file(source_from_text("\ufeff# a\r\ncheck\u200b z⁻¹·λ ≤ $"))
    assert str(caught.value.diagnostics[0].span) == "<text>:2:15"
    assert "  check z⁻¹·λ ≤ $\n" + " " * 16 + "^" in str(caught.value)


def test_a_missing_file_suggests_its_neighbour(tmp_path):
    saved(tmp_path, b"")
    assert "did you mean `m.tds`" in refusal(tmp_path / "n.tds")
    assert "there is no file" in refusal(tmp_path / "absent" / "m.tds")


def test_a_folder(tmp_path):
    assert "is a folder" in refusal(tmp_path)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_or_a_device_is_not_waited_for(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    assert "a device or a pipe" in refusal(tmp_path / "pipe")
    assert "a device or a pipe" in refusal(os.devnull)


@pytest.mark.parametrize("name", ["a\0b", "x" * 5000], ids=["nul", "long"])
def test_an_impossible_path(tmp_path, name):
    assert "cannot read" in refusal(tmp_path / name)


def test_a_forbidden_file(tmp_path, monkeypatch):
    def forbid(*_):
        raise PermissionError(13, "Permission denied")

    path = saved(tmp_path, b"")
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", forbid)
        message = refusal(path)
    assert "Permission denied" in message


@pytest.mark.parametrize(
    "raw",
    [
        bytes(range(256)) * 8,
        b"PK\x03\x04abc",
        b"%PDF-1.7\n",
        b"{\\rtf1 y = u}",
        b"\x01\x02\x03" * 9,
    ],
    ids=["bytes", "zip", "pdf", "rtf", "controls"],
)
def test_a_binary_file(tmp_path, raw):
    assert "not a text file" in refusal(saved(tmp_path, raw))


def test_an_oversized_file(tmp_path):
    assert "limit on file size" in refusal(saved(tmp_path, b" " * (limits.FILE_BYTES + 1)))
