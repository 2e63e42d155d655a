const assert = require("node:assert/strict");
const { test } = require("node:test");
const { DataTypes, Op, Sequelize } = require("sequelize");

function defineModels(sequelize, release) {
  const Author = sequelize.define("author", { name: { type: DataTypes.STRING(40 * release), unique: true } });
  const Book = sequelize.define("book", {
    cover: DataTypes.ENUM(release === 1 ? ["soft"] : ["soft", "hard"]),
    facts: DataTypes.JSONB,
    ...(release === 2 && { price: { type: DataTypes.DECIMAL(6, 2), defaultValue: 9.5 } }),
  });
  Author.hasMany(Book, { onDelete: "CASCADE" });
  return { Author, Book };
}

test("migrate, introspect, query, migrate again, roll back", async (context) => {
  const sequelize = new Sequelize(process.env.DATABASE_URL, { logging: false });
  const schema = sequelize.getQueryInterface();
  context.after(() => sequelize.close());

  let { Author, Book } = defineModels(sequelize, 1);
  await sequelize.sync();
  assert.deepEqual((await schema.describeTable("books")).cover.special, ["soft"]);
  assert.deepEqual((await schema.showIndex("authors")).map((index) => index.name), ["authors_name_key", "authors_pkey"]);
  assert.equal((await schema.getForeignKeyReferencesForTable("books"))[0].referencedTableName, "authors");
  await Author.create({ name: "Ann", books: [{ cover: "soft", facts: { pages: 10 } }] }, { include: Book });
  assert.equal((await Author.findOrCreate({ where: { name: "Ann" } }))[1], false);
  assert.equal((await Author.findOrCreate({ where: { name: "Bob" } }))[1], true);

  ({ Author, Book } = defineModels(sequelize, 2));
  await sequelize.sync({ alter: true });
  await Book.update({ cover: "hard" }, { where: { "facts.pages": { [Op.gt]: 5 } } });
  const [{ cover, price }] = (await Author.findOne({ where: { name: "Ann" }, include: Book })).books;
  assert.deepEqual([cover, price], ["hard", "9.50"]);

  await schema.removeColumn("books", "price");
  assert.equal((await schema.describeTable("books")).price, undefined);
  await sequelize.drop({});
  assert.deepEqual(await schema.showAllTables(), []);
});
