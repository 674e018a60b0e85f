"""The classes and functions that `tdsl` exports."""
