// `node micropython.mjs FILE...` copies the files into MicroPython, and imports the first.

import { readFileSync } from "node:fs";
import { basename } from "node:path";
import { loadMicroPython } from "@micropython/micropython-webassembly-pyscript/micropython.mjs";

const files = process.argv.slice(2);
const python = await loadMicroPython();
for (const file of files) python.FS.writeFile(basename(file), readFileSync(file));
try {
  python.runPython(`import ${basename(files[0], ".py")}`);
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
}
