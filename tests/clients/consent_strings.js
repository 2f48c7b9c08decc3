// Makes seeded consent strings with the IAB's libraries, and says what each allows.
// The verdicts use only what the libraries decode from the finished string, by the fields' names.
import { readFileSync } from "node:fs";
import { GppModel, RangeEntry, Sections } from "@iabgpp/cmpapi";
import { GVL, PurposeRestriction, TCModel, TCString } from "@iabtechlabtcf/core";

const { seed, count, vendor } = JSON.parse(readFileSync(0, "utf8"));
const NOTHING = { may_track: false, may_attribute: false, may_locate: false };
const [POLICY_4, TCF_2_3] = [new Date("2023-10-01"), new Date("2026-03-01")];
const DATES = ["2023-09-30", "2025-05-05", "2026-02-28", "2026-03-01", "2026-11-11"];

let state = seed;
function random() {
  state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
  return state / 2 ** 32;
}
const chance = (share) => random() < share;
const pick = (choices) => choices[Math.floor(random() * choices.length)];
const upTo = (last) => Array.from({ length: last }, (_, at) => at + 1);
const some = (items, share) => items.filter(() => chance(share));
const times = (make) => upTo(count).map(make);

// Few vendors are written as ranges, and many as a bit for each.
const FEW = [1, 2, 3, vendor.id - 1, vendor.id + 1, 1200];
const MANY = upTo(400).map((n) => 2 * n + (vendor.id % 2) + 1);
function vendors(share) {
  const ids = [...some(pick([FEW, FEW, MANY]), 0.6), ...some([vendor.id], share)];
  return ids.sort((a, b) => a - b);
}

// `choices` has the decoded signals. A restriction's type is 0 for no, 1 for consent, 2 for interest.
function isLawful(purpose, choices) {
  const demands = choices.restrictions(purpose);
  const registered = vendor.interests.includes(purpose) ? 2 : 1;
  const basis = demands.length ? demands[0] : registered;
  if (basis === 0 || demands.some((other) => other !== basis)) return false;
  if (basis !== registered && !vendor.flexible.includes(purpose)) return false;
  return basis === 1 ? choices.hasConsent(purpose) : choices.hasInterest(purpose);
}

function tcfVerdict(needed, choices) {
  if (!needed.every((purpose) => isLawful(purpose, choices))) return NOTHING;
  return { may_track: true, may_attribute: isLawful(7, choices), may_locate: choices.hasLocation };
}

function vendorList(policy) {
  const named = (last) => Object.fromEntries(upTo(last).map((id) => [id, { id, name: `${id}` }]));
  const entry = (id) => ({
    id,
    purposes: [1, 2, 3, 4],
    legIntPurposes: [7],
    flexiblePurposes: [2, 7],
    specialPurposes: [],
    features: [],
    specialFeatures: [1],
  });
  return new GVL({
    gvlSpecificationVersion: 3,
    vendorListVersion: 100 + policy,
    tcfPolicyVersion: policy,
    lastUpdated: "2026-01-01",
    purposes: named(11),
    specialPurposes: {},
    features: {},
    specialFeatures: named(2),
    stacks: {},
    vendors: Object.fromEntries([...FEW, ...MANY, vendor.id].map((id) => [id, entry(id)])),
  });
}
const LISTS = [2, 4, 5, 5, 5, 5].map(vendorList);

function tcString() {
  const model = new TCModel(pick(LISTS));
  model.cmpId = 10;
  model.isServiceSpecific = chance(0.95);
  model.created = model.lastUpdated = new Date(pick(DATES));
  model.purposeConsents.set(some(upTo(11), 0.93));
  model.purposeLegitimateInterests.set(some([2, 7, 8, 9, 10], 0.8));
  model.specialFeatureOptins.set(some([1, 2], 0.5));
  model.vendorConsents.set(vendors(0.93));
  model.vendorLegitimateInterests.set(vendors(0.85));
  model.vendorsDisclosed.set(vendors(0.9));
  for (const purpose of some([1, 2, 2, 3, 4, 7, 7], 0.15)) {
    const restriction = new PurposeRestriction(purpose, pick([0, 1, 2]));
    for (const id of some([...FEW, vendor.id], 0.6)) model.publisherRestrictions.add(id, restriction);
  }
  const later = pick([[], ["publisherTC"], ...upTo(6).map(() => ["vendorsDisclosed", "publisherTC"])]);
  return TCString.encode(model, { segments: ["core", ...later] });
}

function europeanVerdict(text) {
  const model = TCString.decode(text);
  const mustDisclose = model.lastUpdated >= TCF_2_3 || model.vendorsDisclosed.size > 0;
  if (!model.isServiceSpecific || (model.policyVersion < 4 && model.lastUpdated >= POLICY_4)) return NOTHING;
  if (mustDisclose && !model.vendorsDisclosed.has(vendor.id)) return NOTHING;
  const ours = model.publisherRestrictions.getRestrictions(vendor.id);
  return tcfVerdict([1, 2, 3, 4], {
    restrictions: (purpose) => ours.filter((r) => r.purposeId === purpose).map((r) => r.restrictionType),
    hasConsent: (purpose) => model.purposeConsents.has(purpose) && model.vendorConsents.has(vendor.id),
    hasInterest: (purpose) =>
      model.purposeLegitimateInterests.has(purpose) && model.vendorLegitimateInterests.has(vendor.id),
    hasLocation: model.specialFeatureOptins.has(1),
  });
}

function gppString(name, fields) {
  const model = new GppModel();
  for (const [field, value] of Object.entries(fields)) model.setFieldValue(name, field, value);
  return model.encode();
}

function canadianString() {
  const flags = (length, share) => upTo(length).map(() => chance(share));
  return gppString("tcfcav1", {
    SpecialFeatureExpressConsent: flags(12, 0.5),
    PurposesExpressConsent: flags(24, 0.92),
    PurposesImpliedConsent: flags(24, 0.85),
    VendorExpressConsent: vendors(0.9),
    VendorImpliedConsent: vendors(0.9),
    PubRestrictions: some([2, 3, 4, 7], 0.2).map((n) => new RangeEntry(n, pick([0, 1, 2]), vendors(0.5))),
  });
}

function canadianVerdict(text) {
  const fields = new GppModel(text).getSection("tcfcav1");
  const ours = fields.PubRestrictions.filter((entry) => entry.ids.includes(vendor.id));
  const has = (kind, purpose) =>
    fields[`Purposes${kind}Consent`][purpose - 1] && fields[`Vendor${kind}Consent`].includes(vendor.id);
  return tcfVerdict([2, 3, 4], {
    restrictions: (purpose) => ours.filter((entry) => entry.key === purpose).map((entry) => entry.type),
    hasConsent: (purpose) => has("Express", purpose),
    hasInterest: (purpose) => has("Implied", purpose),
    hasLocation: fields.SpecialFeatureExpressConsent[0],
  });
}

// Each field mostly has the value that allows tracking, so that one field often decides alone.
function usString(name) {
  const model = new GppModel();
  model.setFieldValue(name, "MspaCoveredTransaction", 1);
  const fields = {};
  for (const [field, empty] of Object.entries(model.getSection(name))) {
    const usual = field.endsWith("Notice") ? 1 : field.endsWith("OptOut") ? 2 : 0;
    const share = field === "SensitiveDataProcessing" ? 0.6 : 0.12;
    const value = () => (chance(share) ? pick([0, 1, 2]) : usual);
    if (field === "Version") fields[field] = name === "usnat" ? pick([1, 2]) : 1;
    else if (field === "MspaVersion") fields[field] = pick([0, 1]);
    else if (field === "MspaCoveredTransaction") fields[field] = pick([1, 2]);
    else if (field.endsWith("Included")) fields[field] = chance(0.7);
    else if (field === "Gpc") fields[field] = chance(0.1);
    else if (Array.isArray(empty)) fields[field] = empty.map(value);
    else if (field !== "GpcSegmentType") fields[field] = value();
  }
  return gppString(name, fields);
}

// Which kind of sensitive data is the precise location, counted from 1.
const LOCATION = { usca: 3, usco: 0, usor: 11, usde: 9 };

function usVerdict(name, text) {
  const fields = new GppModel(text).getSection(name);
  const minors = [fields.KnownChildSensitiveDataConsents ?? []].flat();
  const isRefused = (use) => {
    const [choice, notice] = [fields[`${use}OptOut`], fields[`${use}OptOutNotice`]];
    return choice === 1 || notice === 2 || (choice === 2 && notice === 0);
  };
  const objections = [
    ["Sale", "Sharing", "TargetedAdvertising"].some(isRefused),
    (fields.SharingNotice ?? fields.ProcessingNotice) === 2,
    fields.SharingOptOut === 2 && fields.SharingNotice === 0,
    name === "usnat" ? minors.includes(1) || minors[1] !== 0 : minors.some(Boolean),
    (fields.PersonalDataConsents ?? fields.AdditionalDataProcessingConsent) === 2,
    fields.MspaServiceProviderMode === 1 || fields.MspaMode === 2,
    fields.Gpc === true,
  ];
  if (objections.includes(true)) return NOTHING;
  const location = fields.SensitiveDataProcessing?.[(LOCATION[name] ?? 8) - 1];
  const notices = Object.keys(fields).filter((key) => /^Sensitive.*Notice$/.test(key)).map((key) => fields[key]);
  const isLocationRefused = location === 1 || notices.includes(2) || (location === 2 && notices.includes(0));
  return { may_track: true, may_attribute: true, may_locate: !isLocationRefused };
}

function inGpp(id, gpp, verdict) {
  return { request: { regs: chance(0.8) ? { gpp, gpp_sid: [id] } : { gpp } }, verdict };
}

const made = {
  tcf: upTo(4).flatMap(() =>
    times(() => {
      const consent = tcString();
      const request = { user: { consent }, regs: pick([{ gdpr: 1 }, {}]) };
      return { request, verdict: europeanVerdict(consent) };
    }),
  ),
};
for (const [id, name] of Sections.SECTION_ID_NAME_MAP) {
  made[name] = times(() => {
    if (name === "tcfeuv2") {
      const text = tcString();
      return inGpp(id, `DBABMA~${text}`, europeanVerdict(text));
    }
    if (name === "tcfcav1") {
      const text = canadianString();
      return inGpp(id, text, canadianVerdict(text));
    }
    if (name === "uspv1") {
      const text = gppString(name, { Notice: pick("YN-"), OptOutSale: pick("YN-"), LspaCovered: pick("YN-") });
      const may = new GppModel(text).getFieldValue(name, "OptOutSale") !== "Y";
      return inGpp(id, text, { may_track: may, may_attribute: may, may_locate: may });
    }
    const text = usString(name);
    return inGpp(id, text, usVerdict(name, text));
  });
}
console.log(JSON.stringify(made));
