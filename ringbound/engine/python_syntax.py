"""Parsing Python text from several threads.

Some releases of CPython 3.11 keep one count of depth for all the syntax trees that are being built. If a finalizer lets
another thread parse meanwhile, the first fails with "AST constructor recursion depth mismatch".
"""

import ast
import threading
import warnings

# Also hold it around calls that may parse: `inspect.getsource`, and NumPy's readers of an array's header.
PARSING = threading.RLock()


def parse_statements(text: str) -> ast.Module:
    with PARSING, warnings.catch_warnings(action="ignore"):
        return ast.parse(text)


def parse_expression(text: str) -> ast.expr:
    with PARSING, warnings.catch_warnings(action="ignore"):
        return ast.parse(text, mode="eval").body
