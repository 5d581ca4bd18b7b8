// A cell that starts with %%glm is highlighted as R.
import { StreamLanguage } from "@codemirror/language";
import { r } from "@codemirror/legacy-modes/mode/r";
import { Compartment, EditorState, Prec } from "@codemirror/state";
import type { JupyterFrontEndPlugin } from "@jupyterlab/application";
import { EditorExtensionRegistry, IEditorExtensionRegistry } from "@jupyterlab/codemirror";

const MAGIC = /^\s*%%glm(\s|$)/;

export const highlighting: JupyterFrontEndPlugin<void> = {
  id: "nbglm:highlighting",
  description: "Highlights %%glm cells as R.",
  autoStart: true,
  requires: [IEditorExtensionRegistry],
  activate(_app, registry: IEditorExtensionRegistry) {
    const glmCell = StreamLanguage.define({
      ...r,
      token(stream, state) {
        if (!MAGIC.test(stream.string)) return r.token(stream, state);
        // The theme's colour for "meta" is hard to read in the dark.
        if (stream.eatSpace()) return null;
        if (stream.match("%%glm")) return "keyword";
        const isFlag = stream.peek() === "-";
        stream.eatWhile(/\S/);
        return isFlag ? "propertyName" : null;
      },
    });
    // An editor's language is the first that it is given, so Python's is outranked and not removed.
    const slot = new Compartment();
    const [on, off] = [Prec.highest(glmCell), []];
    const wanted = (start: string) => (MAGIC.test(start) ? on : off);
    const follow = EditorState.transactionExtender.of(({ newDoc, startState }) => {
      const next = wanted(newDoc.sliceString(0, 200));
      return next === slot.get(startState) ? null : { effects: slot.reconfigure(next) };
    });
    registry.addExtension({
      name: "nbglm:highlighting",
      factory({ inline, model }) {
        if (!inline) return null;
        const first = slot.of(wanted(model.sharedModel.getSource()));
        return EditorExtensionRegistry.createImmutableExtension([first, follow]);
      },
    });
  },
};
