import { course } from "./course";
import { highlighting } from "./highlighting";
import { savedExplorers } from "./renderer";

export const plugins = [savedExplorers, highlighting, course];
