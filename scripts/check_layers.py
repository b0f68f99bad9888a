"""Checks that each module of `src` imports only from the layers beneath it in `docs/architecture.md`.

Unit tests may import anything, and so may the links in doc comments.
"""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SOURCE = ROOT / "src"


def read_layers() -> dict[str, int]:
    """Each module's row in the table of layers, from 0 at the top."""
    page = (ROOT / "docs" / "architecture.md").read_text()
    section = page.split("## Layers\n")[1].split("\n## ")[0]
    first_cells = [line.split("|")[1] for line in section.splitlines() if line.startswith("| `")]
    return {module: row for row, cell in enumerate(first_cells) for module in re.findall(r"`src/(\w+)", cell)}


def read_exports() -> dict[str, str]:
    """The module that each name at the crate's root comes from, such as `data` for `Dataset`."""
    exports = {}
    for module, path in re.findall(r"pub use (\w+)::([^;]+);", (SOURCE / "lib.rs").read_text()):
        for name in re.findall(r"\w+", path.split("::")[-1]):
            exports[name] = module
    return exports


def imported_names(file: Path) -> set[str]:
    """The first name of each path that starts at the crate's root."""
    code = re.split(r"^mod tests \{", file.read_text(), flags=re.MULTILINE)[0]
    code = re.sub(r"^\s*//.*$", "", code, flags=re.MULTILINE)
    depth = len(file.relative_to(SOURCE).parts) - (file.name == "mod.rs")
    root = "(?:crate::|" + "super::" * depth + ")"
    names = set(re.findall(root + r"(\w+)", code))
    for group in re.findall(root + r"\{([^;]+)\};", code):
        without_inner_groups = re.sub(r"\{[^{}]*\}", "", group)
        names.update(path.strip().split("::")[0] for path in without_inner_groups.split(",") if path.strip())
    return names


def main() -> None:
    layers = read_layers()
    exports = read_exports()
    faults = []
    for file in sorted(SOURCE.rglob("*.rs")):
        module = file.relative_to(SOURCE).parts[0].removesuffix(".rs")
        if module in ("lib", "main") or file.name == "testing.rs":
            continue
        if module not in layers:
            faults.append(f"src/{module} is in no layer")
            continue
        for name in sorted(imported_names(file)):
            imported = name if name in layers else exports.get(name, module)
            if imported != module and imported in layers and layers[imported] <= layers[module]:
                faults.append(
                    f"{file.relative_to(ROOT)} imports {name}, but src/{imported} is not beneath src/{module}"
                )
    if faults:
        raise SystemExit("\n".join(faults))
    print(f"the imports of {len(layers)} modules run downwards")


if __name__ == "__main__":
    main()
