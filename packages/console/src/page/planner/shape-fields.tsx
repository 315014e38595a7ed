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

/** A refusal of the coding package, with the fields called as they are here. */
export function inOurWords(message: string): string {
  return FIELDS.reduce(
    (text, { name, label }) => text.replace(new RegExp(`${name}( nodes)?`, 'g'), label.toLowerCase()),
    message,
  );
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
  function set(next: number, typed?: string): void {
    setDraft(typed);
    if (Number.isInteger(next)) props.onChange(Math.min(MAX_NODES, Math.max(least, next)));
  }
  return (
    <div class="field">
      <label for={id}>{label}</label>
      <div class="stepper">
        <IconButton name="minus" label={`${label}: one less`} onClick={() => set(value - 1)} />
        <input
          id={id}
          type="number"
          min={least}
          max={MAX_NODES}
          value={draft ?? value}
          onInput={({ currentTarget }) => set(currentTarget.valueAsNumber, currentTarget.value)}
          onBlur={() => setDraft(undefined)}
        />
        <IconButton name="plus" label={`${label}: one more`} onClick={() => set(value + 1)} />
      </div>
    </div>
  );
}
