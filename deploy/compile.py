"""Hatchling's build hook: compiles the tick path into the wheel with mypyc, where there is a C compiler.

The sources are in every wheel, and run as they are without one. An editable install is never compiled, so
that an edit is never hidden by an old build. STRIKELINE_COMPILE=1 makes a failure to compile an error, and
STRIKELINE_COMPILE=0 does not try.
"""

import os
import shutil
import sys
import sysconfig
import tempfile
from contextlib import chdir
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from mypyc.build import mypycify
from setuptools import Distribution, Extension
from setuptools.errors import BaseError, CCompilerError

# A module that has this line is compiled. It then checks its annotations as it runs, and other compiled
# modules call its functions directly, so they cannot be patched from outside.
MARK = "# Compiled with mypyc."
# A build has none of the dependencies installed, and must give the same code where it has them.
_MYPY_FLAGS = ["--no-site-packages", "--ignore-missing-imports", "--follow-imports=silent"]
# Without these, a shared library calls even its own functions through a table, and cannot inline them.
_DIRECT_CALLS = ["-fno-semantic-interposition", "-fno-plt"]
# All the modules are one file of C. Optimising at link time lets GCC divide it among the cores.
_ALL_CORES = "-flto=auto"


class CompileHook(BuildHookInterface[Any]):
    _scratch: Path | None = None

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        choice = os.environ.get("STRIKELINE_COMPILE")
        if version == "editable" or choice == "0":
            return
        self._scratch = scratch = Path(tempfile.mkdtemp(prefix="strikeline-build-"))
        shutil.copytree(Path(self.root, "streams"), scratch / "streams")
        try:
            with chdir(scratch):
                _compile()
        except (BaseError, CCompilerError, SystemExit) as error:  # mypyc exits when it fails
            shutil.rmtree(scratch)
            self._scratch = None
            if choice == "1":
                raise
            self.app.display_warning(f"Strikeline is not compiled, and will run slower: {error}")
            return
        built = scratch / "built"
        build_data["force_include"] |= {
            str(path): path.relative_to(built).as_posix() for path in built.rglob("*") if path.is_file()
        }
        build_data |= {"pure_python": False, "infer_tag": True}

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        if self._scratch is not None:
            shutil.rmtree(self._scratch)


def _compile() -> None:
    # Translating takes a while, so first see whether anything at all can be compiled.
    Path("probe.c").write_text("#include <Python.h>\nPyMODINIT_FUNC PyInit_probe(void) { return NULL; }\n")
    _build([Extension("probe", ["probe.c"])], "probed")
    paths = sorted(str(path) for path in Path("streams").rglob("*.py") if MARK in path.read_text("utf-8"))
    extensions = mypycify([*_MYPY_FLAGS, *paths], opt_level="2", debug_level="0", group_name="streams.ticks")
    for extension in extensions:
        # Each compiler has warnings of its own about generated code.
        extension.extra_compile_args = [flag for flag in extension.extra_compile_args if flag != "-Werror"]
        if sys.platform == "linux":
            extension.extra_compile_args += _DIRECT_CALLS
        if "gcc" in os.environ.get("CC", sysconfig.get_config_var("CC") or ""):
            extension.extra_compile_args.append(_ALL_CORES)
            extension.extra_link_args.append(_ALL_CORES)
    _build(extensions, "built")


def _build(extensions: list[Extension], folder: str) -> None:
    command = Distribution({"ext_modules": extensions}).get_command_obj("build_ext")
    command.build_lib = folder
    command.ensure_finalized()
    command.run()
