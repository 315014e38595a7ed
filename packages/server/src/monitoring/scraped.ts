import { Counter, Gauge, type Registry } from 'prom-client';

/** One series of a metric: the values of its labels, and then its own. */
export type Series = [...labels: string[], value: number];

/** Gives a metric's value, or its series if it has labels, or null to leave it out. */
type Read = () => Reading | Promise<Reading>;
type Reading = number | boolean | null | Series[];

type AddMetric = (name: string, help: string, read: Read, ...labelNames: string[]) => void;

/** Returns functions that add metrics which are read only when Prometheus scrapes, and cost nothing in between. */
export function scrapedMetrics(registry: Registry): { gauge: AddMetric; counter: AddMetric } {
  const adderOf =
    (Metric: typeof Gauge | typeof Counter): AddMetric =>
    (name, help, read, ...labelNames) => {
      const collect = async (): Promise<void> => {
        const reading = await read();
        metric.reset();
        if (reading === null) metric.remove();
        else if (!Array.isArray(reading)) metric.inc(Number(reading));
        else
          for (const series of reading)
            metric.labels(...series.slice(0, -1).map(String)).inc(Number(series.at(-1)));
      };
      const metric = new Metric({ name, help, labelNames, registers: [registry], collect });
    };
  return { gauge: adderOf(Gauge), counter: adderOf(Counter) };
}
