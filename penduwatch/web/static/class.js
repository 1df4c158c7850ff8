// The class view: shows each board that the daemon sends.

import { follow, show } from "./page.js";

follow("class/feed", show);
