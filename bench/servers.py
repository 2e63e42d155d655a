"""Starts the two servers that a benchmark compares, each in a folder of its own, and stops them again."""

import contextlib
import os
import pwd
import shutil
import socket
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
TICKS_PER_SECOND = os.sysconf("SC_CLK_TCK")


@dataclass(frozen=True)
class Server:
    name: str
    port: int
    pid: int

    @property
    def url(self) -> str:
        return f"postgresql://postgres@127.0.0.1:{self.port}/postgres"

    def cpu_seconds(self) -> float:
        """The processor time of the server's process and of its children, living or not."""
        children = Path(f"/proc/{self.pid}/task/{self.pid}/children").read_text().split()
        ticks = 0
        for pid in [str(self.pid), *children]:
            with contextlib.suppress(FileNotFoundError, ProcessLookupError):
                fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
                ticks += sum(map(int, fields[11:15]))
        return ticks / TICKS_PER_SECOND

    def reset_peak(self) -> None:
        Path(f"/proc/{self.pid}/clear_refs").write_text("5")

    def peak_megabytes(self) -> float:
        lines = Path(f"/proc/{self.pid}/status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1024


def postgres_program(name: str) -> str:
    """One of PostgreSQL 15's programs, which Debian keeps off the path."""
    found = shutil.which(name, path=os.environ.get("POSTGRES_BIN", "/usr/lib/postgresql/15/bin"))
    if found is None:
        raise SystemExit(f"{name} was not found: install PostgreSQL 15, or set POSTGRES_BIN to its programs' folder")
    return found


def build_lockpoint() -> Path:
    subprocess.run(["cargo", "build", "--release", "--locked"], cwd=ROOT, check=True)
    return ROOT / "target/release/lockpoint"


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def options(settings: Mapping[str, str]) -> list[str]:
    return [part for name, value in settings.items() for part in ("-c", f"{name}={value}")]


@contextlib.contextmanager
def lockpoint(
    binary: Path,
    settings: Mapping[str, str],
    data: Path | None = None,
    in_memory: bool = False,
    launcher: Sequence[str] = (),
) -> Iterator[Server]:
    """`launcher` is a command that becomes the one after it, such as `nice`."""
    with tempfile.TemporaryDirectory() as folder:
        storage = ["--memory"] if in_memory else ["--data", str(data or Path(folder, "data"))]
        command = [*launcher, str(binary), *storage, "--port", "0", *options(settings)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                url = process.stdout.readline() if process.stdout else ""
                if not url:
                    raise SystemExit("Lockpoint did not start")
                yield Server("Lockpoint", int(url.rpartition(":")[2].partition("/")[0]), process.pid)
            finally:
                process.terminate()


@contextlib.contextmanager
def postgres(settings: Mapping[str, str], programs: str | None = None) -> Iterator[Server]:
    """PostgreSQL refuses to run as root, who therefore starts it as the user `postgres`.

    `programs` is the folder of another version than 15.
    """
    user = pwd.getpwnam("postgres") if os.geteuid() == 0 else pwd.getpwuid(os.geteuid())
    with tempfile.TemporaryDirectory() as folder:
        os.chown(folder, user.pw_uid, -1)

        def run(program: str, *arguments: str) -> None:
            command = [f"{programs}/{program}" if programs else postgres_program(program), "-D", "data", *arguments]
            subprocess.run(command, cwd=folder, user=user.pw_uid, check=True, stdout=subprocess.DEVNULL)

        port = free_port()
        run("initdb", "-U", "postgres", "-A", "trust", "-E", "UTF8", "--locale=C.UTF-8")
        flags = ["-h", "127.0.0.1", "-p", str(port), "-k", folder, *options(settings)]
        run("pg_ctl", "-l", "log", "-w", "start", "-o", " ".join(flags))
        try:
            yield Server("PostgreSQL", port, int(Path(folder, "data/postmaster.pid").read_text().split()[0]))
        finally:
            run("pg_ctl", "-m", "immediate", "stop")
