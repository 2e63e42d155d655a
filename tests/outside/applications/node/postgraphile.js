// Prints the GraphQL schema that PostGraphile derives from the schema `public`.
const { lexicographicSortSchema, printSchema } = require("graphql");
const { Pool } = require("pg");
const { createPostGraphileSchema } = require("postgraphile");

async function main() {
  const pool = new Pool({ connectionString: process.argv[2] });
  const schema = await createPostGraphileSchema(pool, "public");
  console.log(printSchema(lexicographicSortSchema(schema)));
  await pool.end();
}

main();
