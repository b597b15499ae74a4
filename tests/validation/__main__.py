"""Check the named topics, or all: `python -m tests.validation [TOPIC ...]`."""

import pkgutil
import sys
from importlib import import_module

from tests import validation

# Fuzzers run until they are stopped, and have no table.
modules = [module.name for module in pkgutil.iter_modules(validation.__path__)]
topics = [name for name in modules if not name.startswith(("_", "fuzz"))]
if not set(sys.argv[1:]) <= set(modules):
    sys.exit(f"{__doc__}\nThe topics are {', '.join(topics)}.")
failed = 0
for topic in sys.argv[1:] or topics:
    if hasattr(module := import_module(f"tests.validation.{topic}"), "rows"):
        print(f"\n## {topic}\n")
        failed += validation.print_table(module.rows())
sys.exit(f"{failed} figures lie outside their bounds." if failed else 0)
