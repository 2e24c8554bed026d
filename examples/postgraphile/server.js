// Serves the demo archive (../archive) over GraphQL. The only line about rights names the user.
//
//   npm ci
//   DATABASE_URL=postgres://app@localhost/archive JWT_SECRET=… node server.js
const http = require("node:http");
const jwt = require("jsonwebtoken");
const { postgraphile } = require("postgraphile");

const { DATABASE_URL, JWT_SECRET, PORT = 5000 } = process.env;
if (!DATABASE_URL || !JWT_SECRET) {
  console.error("Set DATABASE_URL, for the gateway role app, and JWT_SECRET.");
  process.exit(2);
}

/** The subject of the request's bearer token, or "" for a visitor who sent none. */
function username(request) {
  const header = request.headers.authorization;
  if (!header) return "";
  try {
    const token = header.replace(/^Bearer /i, "");
    return jwt.verify(token, JWT_SECRET, { algorithms: ["HS256"] }).sub ?? "";
  } catch (error) {
    throw Object.assign(error, { statusCode: 401 });
  }
}

const server = http.createServer(
  postgraphile(DATABASE_URL, "public", {
    // PostGraphile sets this for the request's transaction only.
    pgSettings: (request) => ({ "pg_rights.username": username(request) }),
    ignoreRBAC: false,
    extendedErrors: ["errcode", "detail"],
    disableQueryLog: true,
  }),
);
server.listen(PORT, "127.0.0.1", () => {
  console.log(`http://127.0.0.1:${server.address().port}/graphql`);
});
