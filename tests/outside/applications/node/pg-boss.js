// Runs jobs from a partitioned queue, with a retry, a dead letter and maintenance, and prints what ran.
const PgBoss = require("pg-boss");

async function main() {
  const boss = new PgBoss({ connectionString: process.argv[2], supervise: false, schedule: false });
  await boss.start();
  await boss.createQueue("failures");
  await boss.createQueue("sums", { retryLimit: 1, deadLetter: "failures" });
  await boss.createQueue("short-lived");
  await boss.insert(Array.from({ length: 40 }, (_, index) => ({ name: "sums", data: { number: index + 1 } })));
  await boss.send("sums", { number: null });

  let sum = 0;
  async function work() {
    for (let jobs; (jobs = await boss.fetch("sums", { batchSize: 3 })).length; ) {
      for (const { id, data } of jobs) {
        sum += data.number;
        await (data.number ? boss.complete("sums", id) : boss.fail("sums", id));
      }
    }
  }
  await Promise.all([work(), work(), work()]);
  await boss.maintain();
  await boss.deleteQueue("short-lived");
  console.log(sum, await boss.getQueueSize("sums"), await boss.getQueueSize("failures"));
  await boss.stop({ graceful: false });
}

main();
