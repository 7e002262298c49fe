/* The one addition to Lua's API. */

#define LUA_CORE

#include "lua.h"

#include "ldo.h"
#include "lstate.h"

/* Runs `work` in the current call, and catches what it raises. The error is then pushed where the top was.
   Unlike lua_cpcall, this allocates nothing and leaves the stack's indices as they are. */
int lua_protect(lua_State *L, void (*work)(lua_State *, void *), void *data) {
  /* Recovery goes back to the call's saved position, which is out of date during a hook. */
  L->ci->savedpc = L->savedpc;
  return luaD_pcall(L, work, data, savestack(L, L->top), 0);
}
