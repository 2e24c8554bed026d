// Prints a token that server.js accepts for an hour: JWT_SECRET=… node token.js alice
const jwt = require("jsonwebtoken");

console.log(jwt.sign({ sub: process.argv[2] }, process.env.JWT_SECRET, { expiresIn: "1h" }));
