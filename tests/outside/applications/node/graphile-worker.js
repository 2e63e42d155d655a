// Runs jobs on four workers, with a retry and a replaced key, and prints what ran.
const { Logger, makeWorkerUtils, runOnce } = require("graphile-worker");

async function main() {
  const options = { connectionString: process.argv[2], logger: new Logger(() => () => {}) };
  const utils = await makeWorkerUtils(options);
  await utils.migrate();
  for (let number = 1; number <= 40; number++) {
    await utils.addJob("add", { number }, { queueName: number % 2 ? "odd" : undefined });
  }
  await utils.addJob("add", { number: 5000 }, { jobKey: "replaced" });
  await utils.addJob("add", { number: 1000 }, { jobKey: "replaced" });
  const flaky = await utils.addJob("flaky", {});

  let sum = 0;
  const attempts = [];
  const taskList = {
    add: ({ number }) => void (sum += number),
    flaky: (_, { job }) => {
      attempts.push(job.attempts);
      if (job.attempts === 1) throw new Error("not yet");
    },
  };
  // A worker stops when it finds nothing to do, as it does while another has the named queue.
  for (let before; before !== sum; ) {
    before = sum;
    await runOnce({ ...options, concurrency: 4, taskList });
  }
  await utils.rescheduleJobs([flaky.id], { runAt: new Date(0) });
  await runOnce({ ...options, taskList });
  console.log(sum, attempts.join());
  await utils.release();
}

main();
