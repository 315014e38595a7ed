import { addAverage, learn, PARAMETERS } from './model.js';

/** Changes travel as fixed point, in steps of 1/65,536. A value past the limit would be refused. */
const FORMAT = { length: PARAMETERS, limit: 16, scale: 2 ** 16 };

/** One round in which the coordinator learns the sum of all changes, and nobody sees any one of them. */
export async function privateRound(coordinator, contributors, key, model) {
  const count = contributors.length;
  await coordinator.createVector(key, { ...FORMAT, minContributions: count, maxContributions: count });

  const changes = contributors.map(({ images }) => learn(model, images));
  const adds = await Promise.all(
    // With an id, a contributor that is unsure whether it was counted can simply add again.
    contributors.map(({ store, name }, index) => store.add(key, changes[index], { id: name })),
  );

  await coordinator.closeVector(key);
  const { values, contributions } = await coordinator.getVector(key);
  await coordinator.delete(key);
  return { model: addAverage(model, values, contributions), adds };
}

/** The same round with every change in the open, in full precision. */
export function plainRound(contributors, model) {
  const sum = contributors
    .map(({ images }) => learn(model, images))
    .reduce((total, change) => total.map((value, index) => value + change[index]));
  return addAverage(model, sum, contributors.length);
}
