const assert = require("node:assert/strict");
const { test } = require("node:test");

const migrations = {
  create: {
    up: ({ schema }) =>
      schema
        .createTable("authors", (table) => {
          table.increments();
          table.string("name", 40).notNullable().unique().comment("as printed");
        })
        .createTable("books", (table) => {
          table.bigIncrements();
          table.integer("author").references("authors.id").onDelete("CASCADE");
          table.enu("cover", ["soft", "hard"], { useNative: true, enumName: "cover" }).defaultTo("soft");
        }),
    down: ({ schema }) => schema.dropTable("books").dropTable("authors").raw("DROP TYPE cover"),
  },
  widen: {
    up: ({ schema }) =>
      schema
        .alterTable("authors", (table) => table.string("name", 80).notNullable().alter())
        .alterTable("books", (table) => table.decimal("price", 6, 2).defaultTo(9.5).index()),
    down: ({ schema }) => schema.alterTable("books", (table) => table.dropColumn("price")),
  },
};

const migrationSource = {
  getMigrations: async () => Object.keys(migrations),
  getMigrationName: (name) => name,
  getMigration: async (name) => migrations[name],
};

test("migrate, introspect, query, migrate again, roll back", async (context) => {
  const knex = require("knex")({ client: "pg", connection: process.env.DATABASE_URL, migrations: { migrationSource } });
  context.after(() => knex.destroy());

  await knex.migrate.up();
  assert.deepEqual(await knex("authors").columnInfo("name"), {
    type: "character varying",
    maxLength: 40,
    nullable: false,
    defaultValue: null,
  });
  const [{ id }] = await knex("authors").insert({ name: "Ann" }).onConflict("name").merge().returning("id");
  await knex("books").insert([{ author: id }, { author: id, cover: "hard" }]);

  await knex.migrate.latest();
  const totals = knex("books").join("authors", "author", "authors.id").groupBy("name").select("name").sum("price");
  assert.deepEqual(await totals, [{ name: "Ann", sum: "19.00" }]);

  await knex.migrate.rollback();
  assert.equal(await knex.schema.hasColumn("books", "price"), false);
  await knex.migrate.rollback();
  assert.equal(await knex.schema.hasTable("authors"), false);
});
