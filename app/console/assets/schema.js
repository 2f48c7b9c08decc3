// The catalog's JSON Schema, from which every form is made.

import { api } from "./api.js";

let described;

/** Fetch the schemas and the features that can be targeted, unless that has been done. */
export async function loadSchema() {
  if (described) return;
  const [schemas, features] = await Promise.all([
    api("/catalog/schema"),
    api("/targeting/features"),
  ]);
  described = { ...schemas, features: features.items };
}

export const features = () => described.features;
export const featureNamed = (name) =>
  features().find((feature) => feature.name === name || feature.aliases.includes(name));

/** Return a schema with its reference followed, and without the choice of null. */
export function resolved(schema) {
  const { $ref, anyOf, ...own } = schema;
  if ($ref) return { ...resolved(described.components.schemas[$ref.split("/").at(-1)]), ...own };
  const choices = anyOf?.filter((choice) => choice.type !== "null");
  const only = choices?.length === 1 ? choices[0] : choices?.find((choice) => choice.enum);
  if (only) return { ...resolved(only), ...own };
  if (schema.propertyNames?.enum) {
    const entries = schema.propertyNames.enum.map((key) => [key, schema.additionalProperties]);
    return { ...schema, properties: Object.fromEntries(entries) };
  }
  return schema;
}

/** Return the schema of an object. A creative has one for each `type`. */
export function schemaOf(section, data) {
  const schema = resolved(described.sections[section]);
  if (!schema.anyOf) return schema;
  const variants = schema.anyOf.map(resolved);
  const types = variants.map((variant) => variant.properties.type.const);
  const chosen = variants[Math.max(types.indexOf(data.type), 0)];
  const type = { enum: types, default: types[0] };
  return { ...chosen, properties: { ...chosen.properties, type } };
}

/** Return the schema of one key of an object's schema, or undefined if it has no such key. */
export function memberOf(schema, key) {
  if (!schema?.properties?.[key]) return undefined;
  const member = resolved(schema.properties[key]);
  const fallback = schema.default?.[key] ?? member.default ?? undefined;
  const isRequired = schema.required?.includes(key) && fallback === undefined;
  return { ...member, default: fallback, isRequired };
}
