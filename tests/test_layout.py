import ast

from support import ROOT

LAYERS = "cli api report results execution experiments verdicts checks simulation jobs recordings protocol"
BASE = "tabular parsing stimuli models analysis codegen neurons table status dimension lazy errors version"


def test_imports_run_one_way_from_the_command_line_to_the_models():
    order, package = f"{LAYERS} {BASE}".split(), ROOT / "stimlab"
    for path in package.rglob("*.py"):
        layer = path.relative_to(package).with_suffix("").parts[0]
        for node in ast.walk(ast.parse(path.read_text("utf-8"))) if layer in order else ():
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for top, *rest in ((prefix + alias.name).split(".") for alias in node.names):
                    if top == "stimlab":
                        assert order.index(rest[0]) >= order.index(layer), f"{path}: {rest}"


def test_a_package_that_threads_load_imports_none_of_its_own_modules():
    """Python breaks a deadlock between two imports by handing one a half-made module."""
    for name in "analysis", "codegen", "models", "simulation", "recordings":
        for path in (ROOT / "stimlab" / name).glob("*/__init__.py"):
            assert "import " not in path.read_text("utf-8"), path
