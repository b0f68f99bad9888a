"""Checks the docs against the product: all pages, or those given as arguments.

- Links, the headings that they name, and paths in the repository must exist.
- `georidge` and `cargo run` commands and Python blocks must succeed. Each page runs in a folder of its own, top to
  bottom, with the repository's `data` beside it.
- In a tutorial, a `text` block is the output of the last block that ran: both streams of `georidge`, or the
  standard output of an example or of Python.
- In a tutorial, a Rust block names a file after its language, as in "rust examples/torus/main.rs". The blocks of
  each file must add up to that file, and the tutorial must run its example.
"""

import math
import re
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
TUTORIALS = ROOT / "docs" / "tutorials"

FENCE = re.compile(r"^```(\w*) ?(\S*)\n(.*?)^```", flags=re.MULTILINE | re.DOTALL)
REPOSITORY_PATH = re.compile(r"`((?:src|kernels|python|tests|benches|scripts|examples|docs|data|\.ci)/[\w./-]*)[` ]")
COMMANDS = ("georidge ", "cargo run ")
END_OF_BLOCK = "-- end of block --\n"

# Networks train in 32 bits, so another processor's vector instructions give a slightly different model.
RELATIVE_TOLERANCE = 0.02
TIMING = re.compile(r"[\d.]+ (?:s|ms|seconds)\b")
# The error of a check that passed is rounding, and so is the place where it was largest.
PASSED_CHECK = re.compile(r"\S+( +\S+ +[Tt]rue)\b.*")


@dataclass(frozen=True)
class Block:
    """A fenced block. `file` is the word after its language, if any."""

    language: str
    file: str
    text: str
    line: int


def read_blocks(page: Path) -> list[Block]:
    text = page.read_text()
    return [
        Block(language=fence[1], file=fence[2], text=fence[3], line=text.count("\n", 0, fence.start()) + 1)
        for fence in FENCE.finditer(text)
    ]


def read_prose(page: Path) -> str:
    return FENCE.sub("", page.read_text())


def anchors(page: Path) -> set[str]:
    headings = re.findall(r"^#+ (.*)", read_prose(page), flags=re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def check_references(page: Path) -> list[str]:
    faults = []
    prose = read_prose(page)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        if not target.exists():
            faults.append(f"it links to {path}, which does not exist")
        elif anchor and anchor not in anchors(target):
            faults.append(f"it links to {path}#{anchor}, but there is no such heading")
    for path in REPOSITORY_PATH.findall(prose):
        if not (ROOT / path).exists():
            faults.append(f"it names {path}, which does not exist")
    return faults


def commands(block: Block) -> list[str]:
    lines = block.text.replace("\\\n", "").splitlines()
    return [line for line in lines if block.language == "sh" and line.startswith(COMMANDS)]


def run_command(command: str, folder: Path) -> str:
    print(f"  {command}", flush=True)
    located = command.replace("cargo run ", f"cargo run --quiet --manifest-path '{ROOT}/Cargo.toml' ")
    shell = ["bash", "-o", "pipefail", "-c", located]
    # The compiler's messages are no part of an example's output.
    errors = None if command.startswith("cargo ") else subprocess.STDOUT
    result = subprocess.run(shell, cwd=folder, stdout=subprocess.PIPE, stderr=errors, text=True)
    if result.returncode != 0:
        raise SystemExit(f"{result.stdout}the command ended with status {result.returncode}")
    return result.stdout


def run_blocks(blocks: list[Block], folder: Path) -> dict[Block, str]:
    """The output of each block that can run. Python blocks make one program, which runs after the commands."""
    (folder / "data").symlink_to(ROOT / "data")
    outputs = {}
    for block in blocks:
        if lines := commands(block):
            outputs[block] = "".join(run_command(command, folder) for command in lines)

    if programs := [block for block in blocks if block.language == "python"]:
        separator = f"\nprint({END_OF_BLOCK!r}, end='')\n"
        (folder / "page.py").write_text(separator.join(block.text for block in programs))
        result = subprocess.run([sys.executable, "page.py"], cwd=folder, check=True, stdout=subprocess.PIPE, text=True)
        outputs.update(zip(programs, result.stdout.split(END_OF_BLOCK), strict=True))
    return outputs


def stable_words(line: str) -> list[str]:
    """The words of a line of output, without those that change from run to run."""
    return PASSED_CHECK.sub(r"\1", TIMING.sub("", line)).split()


def words_agree(shown: str, real: str) -> bool:
    if shown == real:
        return True
    try:
        numbers = [float(word.strip("[](),%")) for word in (shown, real)]
    except ValueError:
        return False
    return math.isclose(numbers[0], numbers[1], rel_tol=RELATIVE_TOLERANCE)


def lines_agree(shown: str, real: str) -> bool:
    pairs = zip_longest(stable_words(shown), stable_words(real), fillvalue="")
    return all(words_agree(shown_word, real_word) for shown_word, real_word in pairs)


def filled_lines(text: str) -> list[str]:
    return [line for line in text.splitlines() if line.strip()]


def check_outputs(blocks: list[Block], outputs: dict[Block, str]) -> list[str]:
    """Output may be shown in several `text` blocks, which together must be all of it."""
    faults = []
    shown: dict[Block, str] = {}
    source = None
    for block in blocks:
        if block in outputs:
            source = block
        elif block.language == "text" and source is None:
            faults.append(f"line {block.line} shows output, but nothing has run")
        elif block.language == "text" and source is not None:
            shown[source] = shown.get(source, "") + block.text

    for block, text in shown.items():
        for shown_line, real_line in zip_longest(filled_lines(text), filled_lines(outputs[block]), fillvalue=""):
            if not lines_agree(shown_line, real_line):
                faults.append(
                    f"the output of the block at line {block.line} differs\n  shown: {shown_line}\n  real:  {real_line}"
                )
    return faults


def check_rust(blocks: list[Block]) -> list[str]:
    faults = []
    listings: dict[str, str] = {}
    for block in blocks:
        if block.language == "rust":
            listings[block.file] = listings.get(block.file, "") + block.text

    examples_run = re.findall(r"--example (\w+)", " ".join(line for block in blocks for line in commands(block)))
    for file, listing in listings.items():
        if not any(file.startswith((f"examples/{name}/", f"examples/{name}.rs")) for name in examples_run):
            faults.append(f"a Rust block names '{file}', which is not a file of an example that the page runs")
        elif not (ROOT / file).is_file():
            faults.append(f"a Rust block names {file}, which does not exist")
        elif filled_lines(listing) != filled_lines((ROOT / file).read_text()):
            faults.append(f"its Rust blocks are not the text of {file}")
    return faults


def main() -> None:
    all_pages = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("*/*.md")), *sorted(TUTORIALS.glob("*.md"))]
    pages = [Path(argument).resolve() for argument in sys.argv[1:]] or all_pages
    faults: list[str] = []
    count = 0
    for page in pages:
        name = page.relative_to(ROOT)
        print(name, flush=True)
        blocks = read_blocks(page)
        with tempfile.TemporaryDirectory() as folder:
            outputs = run_blocks(blocks, Path(folder))
        count += len(outputs)

        found = check_references(page)
        if page.parent == TUTORIALS:
            found += check_outputs(blocks, outputs) + check_rust(blocks)
        faults.extend(f"{name}: {fault}" for fault in found)

    if count == 0 and pages == all_pages:
        faults.append("the docs hold no command to run")
    if faults:
        raise SystemExit("\n".join(faults))
    print(f"{count} blocks of commands and code ran")


if __name__ == "__main__":
    main()
