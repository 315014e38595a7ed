import type { ShapeParameters } from '@rdcds/coding';
import { MAX_NODES } from '@rdcds/coding/shares';
import type { JSX } from 'preact';
import { useId, useState } from 'preact/hooks';
import { IconButton } from '../parts/icon.js';

const FIELDS: { name: keyof ShapeParameters; label: string; least: number }[] = [
  { name: 'nodes', label: 'Nodes', least: 1 },
  { name: 'readThreshold', label: 'Read threshold', least: 1 },
  { name: 'constrained', label: 'Small nodes', least: 0 },
  { name: 'storageFactor', label: 'Storage factor', least: 1 },
];

/** What the planner calls each parameter, for the messages of `createShape`. */
export const PARAMETER_NAMES = {
  ...Object.fromEntries(FIELDS.map(({ name, label }) => [name, label.toLowerCase()])),
  constrainedNodes: 'small nodes',
};

/** Names the first field whose number the planner does not take. */
export function rangeProblemOf(parameters: ShapeParameters): string | undefined {
  for (const { name, label, least } of FIELDS) {
    const value = parameters[name];
    if (!Number.isInteger(value) || value < least || value > MAX_NODES)
      return `${label} must be a whole number from ${least} to ${MAX_NODES}, not ${value}.`;
  }
  return undefined;
}

interface Props {
  parameters: ShapeParameters;
  onChange(parameters: ShapeParameters): void;
  onReset(): void;
}

export function ShapeFields({ parameters, onChange, onReset }: Props): JSX.Element {
  const { nodes, readThreshold, storageFactor, constrained } = parameters;
  return (
    <section class="card shape" aria-label="Shape">
      {FIELDS.map(({ name, label, least }) => (
        <Stepper
          key={name}
          label={label}
          least={least}
          value={parameters[name]}
          onChange={(value) => onChange({ ...parameters, [name]: value })}
        />
      ))}
      <button type="button" onClick={onReset}>
        Reset to this cluster
      </button>
      <code>
        rdcds init DIR <span class="flag">--nodes {nodes}</span>{' '}
        <span class="flag">--read-threshold {readThreshold}</span>{' '}
        <span class="flag">--constrained {constrained}</span>{' '}
        <span class="flag">--storage-factor {storageFactor}</span>
      </code>
    </section>
  );
}

function Stepper(props: {
  label: string;
  least: number;
  value: number;
  onChange(value: number): void;
}): JSX.Element {
  const { label, least, value } = props;
  const id = useId();
  // What is being typed need not be a number yet.
  const [draft, setDraft] = useState<string>();
  function type({ value: text, valueAsNumber }: HTMLInputElement): void {
    setDraft(text);
    if (Number.isFinite(valueAsNumber)) props.onChange(valueAsNumber);
  }
  function step(by: number): void {
    setDraft(undefined);
    props.onChange(Math.min(MAX_NODES, Math.max(least, Math.round(value) + by)));
  }
  return (
    <div class="field">
      <label for={id}>{label}</label>
      <div class="stepper">
        <IconButton name="minus" label={`${label}: one less`} onClick={() => step(-1)} />
        <input
          id={id}
          type="number"
          min={least}
          max={MAX_NODES}
          value={draft ?? value}
          onInput={({ currentTarget }) => type(currentTarget)}
          onBlur={() => setDraft(undefined)}
        />
        <IconButton name="plus" label={`${label}: one more`} onClick={() => step(1)} />
      </div>
    </div>
  );
}
