"""Build hook: a wheel carries the Julia package inside the Python one."""

import json
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class BundleJulia(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        if version == "editable":  # juliapkg.json already points at the checkout's julia/
            return
        root = Path(self.root)
        requirements = json.loads((root / "python/holod_jl/juliapkg.json").read_bytes())
        requirements["packages"]["Holod"]["path"] = "julia"
        relocated = Path(self._scratch.name, "juliapkg.json")
        relocated.write_text(json.dumps(requirements, indent=2), encoding="utf-8")
        bundled = build_data["force_include"]
        bundled[str(relocated)] = "holod_jl/juliapkg.json"
        for part in ("julia/Project.toml", "julia/src", "julia/ext", "julia/test"):
            bundled[str(root / part)] = f"holod_jl/{part}"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
