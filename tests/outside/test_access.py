"""psql signs in with a password over TLS, and checks the server's name."""

import contextlib
import subprocess

from programs import run, run_postgres


@contextlib.contextmanager
def guarded_server(binary, folder):
    """Yields the port of a server with a password and a certificate for `localhost`."""
    subject = ["-subj", "/CN=localhost", "-addext", "subjectAltName=DNS:localhost"]
    run(
        "openssl",
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        *subject,
        "-keyout",
        "key",
        "-out",
        "pem",
        cwd=folder,
    )
    (folder / "password").write_text("open sesame\n")
    options = ["--password-file", "password", "--tls-cert", "pem", "--tls-key", "key"]
    command = [binary, "serve", "--memory", "--port", "0", *options, "-c", f"unix_socket_directories={folder}"]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield server.stdout.readline().rpartition(":")[2].partition("/")[0]
        finally:
            server.terminate()


def test_psql_verifies_the_server_and_proves_the_password(binary, tmp_path):
    with guarded_server(binary, tmp_path) as port:

        def select(options, password="open sesame", status=0):
            target = f"port={port} user=postgres sslrootcert={tmp_path / 'pem'} {options}"
            return run_postgres("psql", "-XAtwc", "SELECT 1", target, env={"PGPASSWORD": password}, status=status)

        verified = "hostaddr=127.0.0.1 sslmode=verify-full channel_binding=require"
        assert select(f"{verified} host=localhost").stdout == "1\n"
        assert select(f"host={tmp_path}").stdout == "1\n"
        assert "does not match host name" in select(f"{verified} host=another", status=2).stderr
        assert "password authentication failed" in select(f"{verified} host=localhost", "wrong", status=2).stderr
        assert "password authentication failed" in select(f"host={tmp_path}", "wrong", status=2).stderr
