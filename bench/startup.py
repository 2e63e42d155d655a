#!/usr/bin/env python3
"""Lists the functions that a server runs up to its first answer, in bench/startup.txt, which build.rs links together.

Needs valgrind, nm and psql. Run it when bench/testing.py finds that a server starts with more memory than it did.
"""

import argparse
import re
import subprocess
import tempfile
from collections import Counter
from pathlib import Path

from servers import ROOT, build_lockpoint, postgres_program

# What Linux maps around a page that is touched.
WINDOW_BYTES = 64 * 1024


def executed(binary: Path) -> set[str]:
    """The symbols of all functions that run."""
    with tempfile.TemporaryDirectory() as folder:
        profile = Path(folder, "profile")
        valgrind = ["valgrind", "-q", "--tool=callgrind", "--demangle=no", "--compress-strings=no"]
        command = [*valgrind, f"--callgrind-out-file={profile}", str(binary), "--memory", "--port", "0"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                url = server.stdout.readline().strip() if server.stdout else ""
                subprocess.run([postgres_program("psql"), "-X", "-c", "SELECT 1", url], check=True, capture_output=True)
            finally:
                server.terminate()
        return set(re.findall(r"^fn=([^'\n]+)", profile.read_text(), re.MULTILINE))


def sizes(binary: Path) -> dict[str, int]:
    listing = subprocess.run(["nm", "--print-size", binary], check=True, capture_output=True, text=True).stdout
    return {name: int(size, 16) for size, name in re.findall(r"^\w+ (\w+) [tT] (\S+)$", listing, re.MULTILINE)}


def pattern(symbol: str) -> str:
    """A symbol without its hashes, which change from build to build. It stands for all copies of a generic function."""
    return re.sub(r"(17h[0-9a-f]{16}E.*|\.llvm\.\d+)$", "", symbol) + ("17h*" if symbol.startswith("_ZN") else "*")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, help="a release build to use instead of building one")
    binary = parser.parse_args().binary or build_lockpoint()

    size_of = sizes(binary)
    copies_run = Counter(pattern(symbol) for symbol in executed(binary) if symbol in size_of)
    total_bytes: Counter[str] = Counter()
    for symbol, size in size_of.items():
        total_bytes[pattern(symbol)] += size
    # A function with very many idle copies costs less where it is.
    chosen = sorted(name for name, count in copies_run.items() if total_bytes[name] < (count + 1) * WINDOW_BYTES)
    (ROOT / "bench/startup.txt").write_text("".join(f"{name}\n" for name in chosen))
    print(f"{len(chosen)} functions, {sum(total_bytes[name] for name in chosen) // 1024} kB")


if __name__ == "__main__":
    main()
