// Sends the forms that write. The token goes in a header, and is kept nowhere.
"use strict";

function say(form, text, tone = "") {
  const output = form.querySelector("output");
  output.textContent = text;
  output.className = tone;
}

function post(form, address, method = "POST") {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest(); // unlike fetch, it tells how far an upload is
    request.open(method, address);
    request.responseType = "json";
    request.setRequestHeader("Authorization", `Bearer ${form.querySelector(".token").value.trim()}`);
    request.onerror = () => reject(new Error("The service cannot be reached, or broke off."));
    request.onload = () => {
      if (request.status < 300) resolve(request.response);
      else reject(new Error(refusal(request)));
    };
    const fields = new FormData(form);
    if (fields.has("file")) {
      request.upload.onprogress = (sent) =>
        say(form, `Sending… ${Math.round((100 * sent.loaded) / sent.total)} %`);
      request.send(fields);
    } else if (method === "DELETE") {
      request.send();
    } else {
      request.setRequestHeader("Content-Type", "application/json");
      request.send(JSON.stringify(Object.fromEntries([...fields].filter(([, value]) => value))));
    }
  });
}

function refusal({ status, response }) {
  const detail = response?.detail ?? `error ${status}`;
  const reason = Array.isArray(detail) ? detail.map((one) => one.msg).join("; ") : detail;
  return `Refused: ${reason}`;
}

async function send(form, button) {
  const file = form.elements.file?.files[0];
  if (file && file.size > form.dataset.limitMb * 1e6) {
    throw new Error(`The file is larger than ${form.dataset.limitMb} MB (upload_limit_mb).`);
  }
  say(form, "Sending…");
  const address = button.dataset.post ?? form.querySelector(".address").value;
  const answer = await post(form, address, button.dataset.method);
  if (button.dataset.then) return location.assign(button.dataset.then);
  say(form, answer?.repeated ? button.dataset.repeated : button.dataset.done, "ok");
  if (file) form.elements.file.value = "";
  await goTo(file ? `?file=${answer.id}` : location.href);
}

document.addEventListener("submit", async (event) => {
  const form = event.target;
  if (!form.matches(".write")) return;
  event.preventDefault();
  if (form.ariaBusy) return;
  form.ariaBusy = "true";
  try {
    await send(form, event.submitter);
  } catch (error) {
    say(form, error.message, "problem");
  } finally {
    form.ariaBusy = null;
  }
});
