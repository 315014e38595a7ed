// Softmax regression. A model is one flat array: for each digit, a weight per pixel and a bias.

const PIXELS = 28 * 28;
const DIGITS = 10;
const ROW = PIXELS + 1;
const LEARNING_RATE = 0.05;

export const PARAMETERS = DIGITS * ROW;

function scoresOf(model, pixels) {
  const scores = [];
  for (let digit = 0; digit < DIGITS; digit++) {
    let score = model[digit * ROW + PIXELS];
    for (let pixel = 0; pixel < PIXELS; pixel++) score += model[digit * ROW + pixel] * pixels[pixel];
    scores.push(score);
  }
  return scores;
}

function softmax(scores) {
  const top = Math.max(...scores);
  const weights = scores.map((score) => Math.exp(score - top));
  const total = weights.reduce((sum, weight) => sum + weight);
  return weights.map((weight) => weight / total);
}

/** How one pass of gradient descent over `images` would change the model. */
export function learn(model, images) {
  const local = model.slice();
  for (const { label, pixels } of images) {
    for (const [digit, belief] of softmax(scoresOf(local, pixels)).entries()) {
      const step = LEARNING_RATE * ((digit === label ? 1 : 0) - belief);
      for (let pixel = 0; pixel < PIXELS; pixel++) local[digit * ROW + pixel] += step * pixels[pixel];
      local[digit * ROW + PIXELS] += step;
    }
  }
  return local.map((weight, index) => weight - model[index]);
}

export function addAverage(model, sum, count) {
  return model.map((weight, index) => weight + sum[index] / count);
}

/** In percent. */
export function accuracyOf(model, images) {
  const right = images.filter(({ label, pixels }) => {
    const scores = scoresOf(model, pixels);
    return scores.indexOf(Math.max(...scores)) === label;
  });
  return (100 * right.length) / images.length;
}
