"""The package's imports run one way, and its source digests cover what they must."""

import ast
import graphlib

from support import ROOT

from stimlab import version

PACKAGE = ROOT / "stimlab"

# Each may import only itself and those below it. docs/architecture.md has the same order.
LAYERS = [
    "cli",
    "api",
    "report",
    "results",
    "execution",
    "experiments",
    "verdicts",
    "checks",
    "simulation",
    "jobs",
    "recordings",
    "protocol",
    "tabular",
    "parsing",
    "stimuli",
    "models",
    "analysis",
    "codegen",
    "neurons",
    "diagnostics",
    "table",
    "status",
    "dimension",
    "lazy",
    "errors",
    "version",
]


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


MODULES = {module_name(path): path for path in PACKAGE.rglob("*.py")}


def imported_modules(name):
    """Yield the modules of stimlab that a module imports, at its top or within a function."""
    for node in ast.walk(ast.parse(MODULES[name].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in MODULES)
        elif isinstance(node, ast.ImportFrom) and node.module in MODULES:
            for alias in node.names:
                submodule = f"{node.module}.{alias.name}"
                yield submodule if submodule in MODULES else node.module


def test_imports_run_one_way_from_the_command_line_to_the_models():
    def depth(name):
        return LAYERS.index(name.split(".")[1])

    for name in MODULES.keys() - {"stimlab", "stimlab.__main__"}:
        for imported in imported_modules(name):
            assert depth(imported) >= depth(name), f"{name} imports {imported}"


def test_no_modules_import_each_other_in_a_cycle():
    imports = {name: set(imported_modules(name)) for name in MODULES}
    # The one exception: the worked example resolves a protocol, which needs every experiment.
    imports["stimlab.experiments.infer.worked_example"].remove("stimlab.experiments")
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(MODULES)


def test_a_package_that_threads_load_imports_none_of_its_own_modules():
    """Python breaks a deadlock between two imports by handing one of them a half-made module."""
    for folder in "analysis", "codegen", "models", "experiments", "recordings":
        for path in (PACKAGE / folder).glob("*/**/__init__.py"):
            assert not list(imported_modules(module_name(path))), path


def test_the_kernel_cache_is_emptied_by_an_edit_to_any_compiled_code():
    for name, path in MODULES.items():
        if "stimlab.codegen.jit" in imported_modules(name):
            assert path.relative_to(PACKAGE).parts[0] in version.COMPILED_SOURCES, name


def test_no_two_classes_share_a_name():
    files_by_class = {}
    for name, path in MODULES.items():
        for node in ast.parse(path.read_text("utf-8")).body:
            if isinstance(node, ast.ClassDef):
                files_by_class.setdefault(node.name, []).append(name)
    assert {name: files for name, files in files_by_class.items() if len(files) > 1} == {}
