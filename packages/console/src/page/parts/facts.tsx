import type { JSX } from 'preact';
import { Text } from './text.js';

export type Fact = [name: string, value: string | JSX.Element];

export function Facts({ facts }: { facts: Fact[] }): JSX.Element | null {
  if (facts.length === 0) return null;
  return (
    <dl class="facts">
      {facts.map(([name, value], index) => (
        <div key={index}>
          <dt>
            <Text value={name} />
          </dt>
          <dd>{typeof value === 'string' ? <Text value={value} /> : value}</dd>
        </div>
      ))}
    </dl>
  );
}
