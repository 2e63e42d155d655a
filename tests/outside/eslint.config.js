// Applied by tests/outside/run to all of the project's JavaScript: the tests run in Node.js, and the rest in a browser.
const js = require("@eslint/js");
const globals = require("globals");

module.exports = [
  js.configs.recommended,
  { files: ["tests/**", "examples/testing/**"], languageOptions: { sourceType: "commonjs", globals: globals.node } },
  { ignores: ["tests/**", "examples/testing/**"], languageOptions: { globals: globals.browser } },
];
