const assert = require("node:assert/strict");
const { test } = require("node:test");
const { DataSource, EntitySchema } = require("typeorm");

async function open(context, release) {
  const author = new EntitySchema({
    name: "author",
    columns: {
      id: { type: "uuid", primary: true, generated: "uuid" },
      name: { type: "varchar", length: 40, unique: true, comment: "as printed" },
    },
  });
  const book = new EntitySchema({
    name: "book",
    columns: {
      id: { type: "int", primary: true, generated: true },
      cover: { type: "enum", enum: release === 1 ? ["soft"] : ["soft", "hard"] },
      added: { type: "timestamptz", createDate: true },
      ...(release === 2 && { price: { type: "numeric", precision: 6, scale: 2, default: () => "9.5" } }),
    },
    relations: { author: { type: "many-to-one", target: "author", cascade: true, onDelete: "CASCADE" } },
    indices: release === 2 ? [{ columns: ["price"], where: "price > 100" }] : [],
    checks: [{ expression: "id > 0" }],
  });
  const source = new DataSource({ type: "postgres", url: process.env.DATABASE_URL, entities: [author, book] });
  context.after(() => source.destroy());
  return source.initialize();
}

/** What TypeORM would do to bring the schema that it introspects in line with the entities. */
const pending = (source) => source.driver.createSchemaBuilder().log();

test("migrate, introspect, query, migrate again, roll back", async (context) => {
  const first = await open(context, 1);
  await first.synchronize();
  assert.deepEqual((await pending(first)).upQueries, []);
  await first.getRepository("book").save({ cover: "soft", author: { name: "Ann" } });

  const second = await open(context, 2);
  const { downQueries } = await pending(second);
  await second.synchronize();
  assert.deepEqual((await pending(second)).upQueries, []);
  const [book] = await second.getRepository("book").find({ relations: { author: true }, take: 1 });
  assert.deepEqual([book.author.name, book.cover, book.price], ["Ann", "soft", "9.50"]);

  for (const { query } of downQueries.reverse()) await second.query(query);
  assert.deepEqual((await pending(first)).upQueries, []);
});
