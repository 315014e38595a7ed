"""Softmax regression on made-up data. Put your own model and data here: the other files need no change."""

import numpy as np

from rdcds import Array

FEATURES, CLASSES = 20, 5
LEARNING_RATE, STEPS = 0.1, 5

Model = dict[str, Array]
Data = tuple[Array, Array]


def new_model() -> Model:
    return {"weights": np.zeros((FEATURES, CLASSES)), "bias": np.zeros(CLASSES)}


def load_data(site: int) -> Data:
    """Features and one-hot labels. Sites differ in size and in their mix of classes. Site 0 is for testing."""
    centres = np.random.default_rng(1000).normal(scale=0.6, size=(CLASSES, FEATURES))
    random = np.random.default_rng(site)
    mix = random.dirichlet(np.full(CLASSES, 0.5)) if site else None
    labels = random.choice(CLASSES, size=200 * site or 2000, p=mix)
    return centres[labels] + random.normal(size=(labels.size, FEATURES)), np.eye(CLASSES)[labels]


def train(model: Model, data: Data) -> Model:
    """How a few steps of gradient descent would change the model."""
    features, labels = data
    local = {name: array.copy() for name, array in model.items()}
    for _ in range(STEPS):
        scores = features @ local["weights"] + local["bias"]
        beliefs = np.exp(scores - scores.max(axis=1, keepdims=True))
        errors = labels - beliefs / beliefs.sum(axis=1, keepdims=True)
        local["weights"] += LEARNING_RATE * features.T @ errors / len(labels)
        local["bias"] += LEARNING_RATE * errors.mean(axis=0)
    return {name: local[name] - model[name] for name in model}


def accuracy(model: Model, data: Data) -> float:
    features, labels = data
    guesses = (features @ model["weights"] + model["bias"]).argmax(axis=1)
    return float(np.mean(guesses == labels.argmax(axis=1)))
