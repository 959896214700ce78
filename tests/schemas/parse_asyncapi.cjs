// Prints what the official parser makes of the document that is named. NODE_PATH says where the parser is.
const { Parser, fromFile } = require("@asyncapi/parser");

fromFile(new Parser(), process.argv[2]).parse().then(({ document, diagnostics }) => {
  const errorsAndWarnings = diagnostics.filter((each) => each.severity <= 1);
  console.log(JSON.stringify({
    faults: errorsAndWarnings.map((each) => `${each.path.join("/")}: ${each.message}`),
    payloads: document ? document.allMessages().all().map((each) => each.payload()?.title()).filter(Boolean) : [],
  }));
});
