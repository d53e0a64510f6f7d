/** The mutex workload for a library of promises: `exclusively(job)` runs one job under the lock. */
export function contend(count, tasks, exclusively) {
  const job = async () => {
    await undefined;
  };
  const task = async () => {
    for (let i = 0; i < count / tasks; i++) await exclusively(job);
  };
  return Promise.all(Array.from({ length: tasks }, task));
}
