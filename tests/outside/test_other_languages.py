"""Clients in JavaScript, Java and Rust. Each is a program in `clients` that checks the server at DATABASE_URL."""

import os

import pytest

import servers
from programs import HERE, run

CLIENTS = HERE / "clients"


@pytest.mark.parametrize("client", ["node-postgres", "postgres-js", "knex", "sequelize", "typeorm"])
def test_javascript(url, client):
    run("node", CLIENTS / f"{client}.js", env={"DATABASE_URL": url})


def test_jdbc(url):
    driver = os.environ.get("JDBC_JAR", "/usr/share/java/postgresql.jar")
    run("java", "--class-path", driver, CLIENTS / "Jdbc.java", env={"DATABASE_URL": url})


@pytest.fixture(scope="module")
def sqlx_client():
    target = servers.ROOT / "target/outside/cargo"
    run("cargo", "build", "--examples", "--locked", "--target-dir", target, cwd=CLIENTS / "sqlx", timeout=None)
    return target / "debug/examples/client"


def test_sqlx(url, sqlx_client):
    run(sqlx_client, env={"DATABASE_URL": url}, cwd=CLIENTS / "sqlx")
