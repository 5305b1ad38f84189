// The script of a page that `--report` has written.

import { stillPictures } from "./pictures/answer.js";

const answer = JSON.parse(document.getElementById("answer").textContent);
document.getElementById("pictures").replaceWith(stillPictures(new AbortController().signal, answer));
