import os

# The tests run side by side, and their matrices are too small to gain from threads.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
# A defect must fail a test, and not pass as an error message.
os.environ["TDSL_DEBUG"] = "1"
