import { course } from "./course";
import { exportLabel } from "./exporting";
import { highlighting } from "./highlighting";
import { savedExplorers } from "./renderer";

export const plugins = [savedExplorers, highlighting, course, exportLabel];
