// JupyterLab labels an export format with its entry point's name, which cannot have spaces.
import type { JupyterFrontEndPlugin } from "@jupyterlab/application";
import { IMainMenu } from "@jupyterlab/mainmenu";
import { MessageLoop } from "@lumino/messaging";
import type { Menu } from "@lumino/widgets";

const FORMAT = "html_with_sliders";
const LABEL = "HTML with sliders";

function relabel(menu: Menu): void {
  for (const [i, { submenu, command, args }] of menu.items.entries()) {
    if (submenu) relabel(submenu);
    else if (args.format === FORMAT && args.label !== LABEL) {
      menu.removeItemAt(i);
      menu.insertItem(i, { command, args: { ...args, label: LABEL } });
    }
  }
}

export const exportLabel: JupyterFrontEndPlugin<void> = {
  id: "nbglm:export-label",
  description: `Names the export format "${LABEL}".`,
  autoStart: true,
  optional: [IMainMenu],
  activate(_app, menus: IMainMenu | null) {
    if (!menus) return;
    const file = menus.fileMenu as unknown as Menu;
    // The formats arrive from the server at no set time, so look whenever the menu opens.
    MessageLoop.installMessageHook(file, (_menu, { type }) => {
      if (type === "before-attach") relabel(file);
      return true;
    });
  },
};
