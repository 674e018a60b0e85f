"""The sizes past which input is refused. Each lies well above real use."""

FILE_BYTES = 500_000
"""Bytes of one `.tds` file."""
NESTING = 200
"""Brackets and operators inside one another in one statement."""
NUMBER_DIGITS = 4_000
"""Digits of a number in the text, with the zeros that its exponent stands for."""
DEFINITION_DEPTH = 1_000
"""Definitions that each depend on the next."""
CALL_DEPTH = 64
"""Rules and diagrams that call one another."""
EXPONENT = 1_000_000
"""The magnitude of an exponent."""
ORDER = 500
"""Order of one block in `s`, or in `z` apart from its pure delays."""
DEGREE = 100_000
"""Degree of an expression in all its symbols together."""
MATRIX_SIZE = 500
"""Rows or columns of a matrix, and components of a signal."""
MATRIX_PRODUCTS = 1_000_000
"""Multiplications of entries that are not zero in one matrix product, power or inverse."""
SYMBOLIC_MATRIX_SIZE = 12
"""Rows of a matrix of transfer functions or symbols under `inv` or `det`."""
SYMBOLIC_TERMS = 200_000
"""Terms of one polynomial in a derivation or a proof."""
SYMBOLIC_DEGREE = 20_000
"""Degree of such a polynomial, a delay of `d` samples counting as `d`."""
EVALUATION_STEPS = 30_000
"""Calls and terms of `sum` or `product` that one evaluation of a model may expand to."""
DIAGRAM_NODES = 10_000
"""Blocks, sums and signals of a diagram, once its calls are expanded."""
STATES = 5_000
"""States of a diagram."""
STEPS = 5_000_000
"""Integration steps, or sample instants, of one simulation."""
SAMPLES = 10_000_000
"""Points at which a response is asked for."""
TABLE_BYTES = 200_000_000
"""Bytes of a data file, and of a workbook once unpacked."""
TABLE_CELLS = 20_000_000
"""Cells of a data file."""
TABLE_COLUMNS = 20_000
"""Columns of a data file."""
BLOCK_TERMS = 20_000
"""Terms with different delays that a product inside one block may multiply out to."""
BLOCK_PRODUCTS = 60_000
"""Multiplications of such terms, over all the factors and powers of one product."""
PROOF_SECONDS = 20
"""Processor time for one `prove` or `refute`, after which it is undecided."""
CRITERION_DEGREE = 30
"""Degree of a factor with symbols in it under `jury` or `routh`."""
SERIES_ORDER = 50
"""Order of a derivative or of a series."""
DERIVATIVE_PARTS = 1_000
"""Distinct parts of a derivative that is to be differentiated again."""
DERIVATIVE_WORK = 10_000
"""Those parts, over all the derivatives on the way to one of a high order."""
VARIANTS = 10_000_000
"""Variants of one sweep."""
APPROXIMATION_ORDER = 30
"""The order of `pade`, and the nodes of `collocate`."""
BUFFER_SAMPLES = 1_000_000
"""Samples in one ring buffer of exported code."""
ROOTS = 200
"""Roots that one question may ask for."""
STORED_VALUES = 100_000_000
"""Numbers that one simulation keeps, which lowers the limit on steps for a large diagram."""
SWITCHES = 50_000
"""Located switchings of nonlinear elements in one simulation."""
NONLINEAR_ELEMENTS = 200
"""Nonlinear elements of one diagram, each component of a vector counting as one."""
DRAWN_PARTS = 1_000
"""Boxes and sums of one drawing."""
