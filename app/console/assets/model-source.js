// The field of a model's source. It is pasted or uploaded, and checked as it is typed.

import { api } from "./api.js";
import { h, show } from "./dom.js";
import { plural, sentence } from "./format.js";
import { faultList, fileButton } from "./parts.js";
import { SOURCE_KEYS } from "./values.js";

const TYPING_MS = 600;
const NAMES = { bonsai: "Bonsai tree", logit: "logit model", trees: "tree ensemble" };
const EXAMPLE = "if user_hour range (18, 22):\n    1.5\nelse:\n    1";
const HELP =
  "A Bonsai tree, a logit model's JSON, or a model that LightGBM, XGBoost or " +
  "rtb_bidder.save_model saved. Its kind is recognised.";

/** Return a model as text. An ensemble has none, since nobody edits one by hand. */
export const sourceText = ({ bonsai, logit }) =>
  bonsai ?? (logit && JSON.stringify(logit, null, 2));
export const ensembleSummary = ({ trees }) =>
  trees && `A tree ensemble of ${plural(trees.trees?.length ?? 0, "tree")}.`;

/** Select one line of a text box, and scroll to it. */
function selectLine(box, line) {
  const lines = box.value.split("\n");
  const start = lines.slice(0, line - 1).reduce((sum, text) => sum + text.length + 1, 0);
  box.focus();
  box.setSelectionRange(start, start + (lines[line - 1]?.length ?? 0));
  box.scrollTop = ((line - 3) * box.scrollHeight) / lines.length;
}

export function modelField(form, path) {
  const box = h("textarea.source", { spellcheck: "false", wrap: "off", autocapitalize: "off" });
  const [numbers, verdict] = [
    h("pre.numbers", { "aria-hidden": "true" }),
    h("div", { role: "status" }),
  ];
  let [typing, latest, isBad] = [null, null, false];

  function draw() {
    const summary = ensembleSummary(form.draft);
    box.placeholder = summary ? `${summary} Paste or upload a model to replace it.` : EXAMPLE;
    show(
      numbers,
      box.value
        .split("\n")
        .map((_, at) => `${at + 1}\n`)
        .join(""),
    );
  }

  function take(source) {
    for (const key of SOURCE_KEYS) form.set([key], source?.[key]);
    draw();
  }

  async function read(body) {
    const own = (latest = api("/custom-models/read", { method: "POST", body, seconds: 120 }));
    isBad = true;
    try {
      const { ok, source, text, faults } = await own;
      if (own !== latest) return;
      if (body instanceof File) box.value = text ?? "";
      take(source ?? (box.value && { bonsai: box.value }));
      isBad = !ok;
      const goTo = box.value ? (line) => selectLine(box, line) : undefined;
      const good = ok && h("p.notice.good", `This is a valid ${NAMES[Object.keys(source)[0]]}.`);
      show(verdict, good, faults.length > 0 && faultList(faults, goTo));
    } catch (error) {
      if (own === latest) show(verdict, h("p.notice.bad", sentence(error.message)));
    }
  }

  let reading = Promise.resolve();
  function readTyped() {
    clearTimeout(typing);
    typing = null;
    if (box.value.trim()) reading = read(box.value);
    else show(verdict);
  }

  box.value = sourceText(form.draft) ?? "";
  box.onscroll = () => (numbers.scrollTop = box.scrollTop);
  box.oninput = () => {
    [latest, isBad] = [null, false];
    take(box.value.trim() ? { bonsai: box.value } : { trees: form.original?.trees });
    clearTimeout(typing);
    typing = setTimeout(readTyped, TYPING_MS);
  };
  form.beforeSave.push(async () => {
    if (!box.isConnected) return [];
    if (typing || (isBad && box.value) || form.draft.bonsai?.trim().startsWith("{")) readTyped();
    await reading;
    if (isBad) return [{ steps: path, message: "the model has faults" }];
    const isEmpty = SOURCE_KEYS.every((key) => form.draft[key] === undefined);
    return isEmpty ? [{ steps: path, message: "paste a model, or upload its file" }] : [];
  });
  draw();
  const upload = fileButton("Upload a file", (file) => (reading = read(file)));
  const body = [h("div.numbered", numbers, box), h("div.beside", upload), verdict];
  return form.field(path, box, { body, isWide: true, help: HELP });
}
