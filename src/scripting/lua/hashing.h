/* What the edits of build.rs call. The functions are in vm/hashing.rs. */

unsigned int lua_interning_hash(const void *monitor, const char *bytes, size_t len);
unsigned int lua_key_hash(const char *bytes, size_t len);

/* Most strings never become keys, so this hash is computed on first use. It is never 0. */
#define KEY_HASH(string) \
  ((string)->tsv.key_hash != 0 \
    ? (string)->tsv.key_hash \
    : ((string)->tsv.key_hash = lua_key_hash(getstr(string), (string)->tsv.len)))
