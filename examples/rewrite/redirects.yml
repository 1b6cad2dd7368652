# code pattern target. The first matching rule wins, and code 0 rewrites inside the server.
RedirectMatch:
  - 301 /seo/(.*) /$1
  - 301 /docs/v12(.*) /docs
  - 301 ^(http|https)://test\.(.*) $1://newtest.$2
  - 0 /(.*)\.(json|txt) /$1?format=$2

PrimarySubdomain: www
