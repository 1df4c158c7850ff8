import { follow, show } from "./page.js";

follow("class/feed", show);
