// Tests for Node's own runner, each with a clone of the database that `--init` filled.
//
//   lockpoint exec --init examples/testing/schema.sql -- node --test examples/testing/accounts.test.js

const assert = require("node:assert/strict");
const { randomUUID } = require("node:crypto");
const { describe, it } = require("node:test");
const { Client } = require("pg");

async function connect(database) {
  // `lockpoint exec` has set PGHOST, PGPORT and PGUSER.
  const client = new Client({ database });
  await client.connect();
  return client;
}

async function cleanDatabase(test) {
  const name = `test_${randomUUID().replaceAll("-", "")}`;
  const admin = await connect("postgres");
  await admin.query(`CREATE DATABASE ${name} TEMPLATE postgres`);
  const db = await connect(name);
  test.after(async () => {
    await db.end();
    await admin.query(`DROP DATABASE ${name} WITH (FORCE)`);
    await admin.end();
  });
  return db;
}

// The code under test.
async function withdraw(db, name, amount) {
  const update = "UPDATE accounts SET balance = balance - $2 WHERE name = $1 RETURNING balance";
  for (;;) {
    try {
      return (await db.query(update, [name, amount])).rows[0].balance;
    } catch (error) {
      if (error.code !== "40P01") throw error;
    }
  }
}

describe("withdraw", { concurrency: true }, () => {
  for (const amount of [10, 60, 70, 100]) {
    it(`lowers the balance by ${amount}`, async (test) => {
      assert.equal(await withdraw(await cleanDatabase(test), "ada", amount), 100 - amount);
    });
  }

  it("refuses an overdraft", async (test) => {
    await assert.rejects(withdraw(await cleanDatabase(test), "ada", 101), { code: "23514" });
  });

  it("retries a deadlock and withdraws once", async (test) => {
    const db = await cleanDatabase(test);
    await db.query("SELECT lockpoint.inject('deadlock', 'UPDATE accounts%', 2)");
    assert.equal(await withdraw(db, "ada", 30), 70);
  });
});
