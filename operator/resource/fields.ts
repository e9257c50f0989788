import { z } from 'zod';
import { QUANTITY } from './quantity.ts';

/** A check that the API server runs, in CEL. */
export interface Rule {
  readonly rule: string;
  readonly message: string;
  readonly fieldPath?: string;
}

export function rules(...list: Rule[]): Record<string, Rule[]> {
  return { 'x-kubernetes-validations': list };
}

export const intOrString = { 'x-kubernetes-int-or-string': true };
const quantities = z.record(
  z.string(),
  z.union([z.int(), z.string()]).meta({ ...intOrString, pattern: QUANTITY.source }),
);

export const resources = z.object({
  requests: quantities.optional().describe('As in a container.'),
  limits: quantities.optional().describe('As in a container.'),
});

/** A part of another object's spec that is passed on as it is. The API server checks it there. */
export const passedOn = z.record(z.string(), z.unknown());

export function schedule(description: string): z.ZodOptional<z.ZodString> {
  return z
    .string()
    .max(100)
    .optional()
    .describe(`${description}: a cron expression of five fields, in UTC.`)
    .meta(
      rules({
        rule: "self.matches('^(@(yearly|monthly|weekly|daily|hourly)|[^ ]+( +[^ ]+){4})$')",
        message: 'must be a cron expression of five fields, such as "0 3 * * *"',
      }),
    );
}

/** A value that asks for something to be done once each time that it changes. */
export const request = z.string().min(1).max(100).optional();

/** It becomes part of a URL of the API server. */
export const objectName = z
  .string()
  .max(253)
  .regex(/^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$/);
