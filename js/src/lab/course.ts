// A Launcher card that copies the course into the user's files and opens it.
import type { JupyterFrontEnd, JupyterFrontEndPlugin } from "@jupyterlab/application";
import { ICommandPalette, showErrorMessage } from "@jupyterlab/apputils";
import { PageConfig, PathExt, URLExt } from "@jupyterlab/coreutils";
import { ILauncher } from "@jupyterlab/launcher";
import { type Contents, ServerConnection } from "@jupyterlab/services";
import { LabIcon } from "@jupyterlab/ui-components";
import svgstr from "./icon.svg";

const COMMAND = "nbglm:open-course";
const FOLDER = "nbglm-course";

/** A file that hatch_build.py installs beside this script. */
async function installed<T>(name: string): Promise<T> {
  const url = URLExt.join(PageConfig.getOption("fullLabextensionsUrl"), "nbglm/course", name);
  const response = await fetch(url, { cache: "no-store" });
  if (!response.ok) throw new Error(`${name} is missing. Install nbglm again.`);
  return response.json();
}

/** The names in a folder, or null if it does not exist. */
async function listing(contents: Contents.IManager, path: string): Promise<string[] | null> {
  try {
    const { type, content } = await contents.get(path);
    if (type !== "directory") throw new Error(`${path} is a file. Rename it, and try again.`);
    return content.map(({ name }: Contents.IModel) => name);
  } catch (error) {
    if (error instanceof ServerConnection.ResponseError && error.response.status === 404)
      return null;
    throw error;
  }
}

/** As `nbglm course` does, copy only the notebooks that the folder lacks. */
async function openCourse(app: JupyterFrontEnd, here: string): Promise<void> {
  const { contents } = app.serviceManager;
  const names = await installed<string[]>("index.json");
  const inCourse =
    (await listing(contents, here))?.includes(names[0]) || PathExt.basename(here) === FOLDER;
  const folder = inCourse ? here : PathExt.join(here, FOLDER);
  const present = await listing(contents, folder);
  if (!present) await contents.save(folder, { type: "directory" });
  for (const name of names.filter((name) => !present?.includes(name))) {
    const content = await installed(name);
    await contents.save(PathExt.join(folder, name), { type: "notebook", format: "json", content });
  }
  await app.commands.execute("filebrowser:open-path", { path: PathExt.join(folder, names[0]) });
}

export const course: JupyterFrontEndPlugin<void> = {
  id: "nbglm:course",
  description: "Opens the nbglm course from the Launcher.",
  autoStart: true,
  optional: [ICommandPalette, ILauncher].filter(Boolean),
  activate(app, palette: ICommandPalette | null, launcher?: ILauncher | null) {
    const icon = new LabIcon({ name: "nbglm:course", svgstr });
    app.commands.addCommand(COMMAND, {
      label: ({ isPalette }) => (isPalette ? "Open the nbglm Course" : "nbglm Course"),
      caption: `Copy the regression course to ${FOLDER}, and open its first notebook`,
      icon: ({ isPalette }) => (isPalette ? undefined : icon),
      execute: ({ cwd }) =>
        openCourse(app, `${cwd ?? ""}`).catch((error) =>
          showErrorMessage("The course cannot be opened", error),
        ),
    });
    launcher?.add({ command: COMMAND, category: "Other", rank: 10 });
    palette?.addItem({ command: COMMAND, category: "Help", args: { isPalette: true } });
  },
};
