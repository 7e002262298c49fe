//! The part of Lua 5.1's C API that we use. The build script gives each symbol the prefix `respd_`.
#![allow(non_camel_case_types)]

use std::ffi::{c_char, c_int, c_void};

pub const LUA_OK: c_int = 0;
pub const LUA_MINSTACK: c_int = 20;
/// The most values that one call of a C function can have on its stack.
pub const LUAI_MAXCSTACK: c_int = 8000;
pub const LUA_REGISTRYINDEX: c_int = -10000;
pub const LUA_GLOBALSINDEX: c_int = -10002;

pub const LUA_TNIL: c_int = 0;
pub const LUA_TBOOLEAN: c_int = 1;
pub const LUA_TNUMBER: c_int = 3;
pub const LUA_TSTRING: c_int = 4;
pub const LUA_TTABLE: c_int = 5;
pub const LUA_TFUNCTION: c_int = 6;
pub const LUA_TTHREAD: c_int = 8;

pub const LUA_GCRESTART: c_int = 1;
pub const LUA_GCCOLLECT: c_int = 2;
pub const LUA_GCSTEP: c_int = 5;
pub const LUA_GCSETPAUSE: c_int = 6;
pub const LUA_GCSETSTEPMUL: c_int = 7;

pub const LUA_HOOKLINE: c_int = 2;
pub const LUA_MASKLINE: c_int = 1 << 2;
pub const LUA_MASKCOUNT: c_int = 1 << 3;

#[repr(C)]
pub struct lua_State {
    _opaque: [u8; 0],
}

#[repr(C)]
pub struct lua_Debug {
    pub event: c_int,
    pub name: *const c_char,
    pub namewhat: *const c_char,
    what: *const c_char,
    pub source: *const c_char,
    pub currentline: c_int,
    nups: c_int,
    linedefined: c_int,
    lastlinedefined: c_int,
    pub short_src: [c_char; 60],
    i_ci: c_int,
}

type State = *mut lua_State;
type Function = unsafe extern "C-unwind" fn(State) -> c_int;
type Work = unsafe extern "C-unwind" fn(State, *mut c_void);
type Hook = unsafe extern "C-unwind" fn(State, *mut lua_Debug);
type Reader = unsafe extern "C-unwind" fn(State, *mut c_void, *mut usize) -> *const c_char;
type Allocator = unsafe extern "C" fn(*mut c_void, *mut c_void, usize, usize) -> *mut c_void;

pub const fn lua_upvalueindex(number: c_int) -> c_int {
    LUA_GLOBALSINDEX - number
}

macro_rules! prefixed {
    ($(fn $name:ident($($parameter:ident: $kind:ty),*) $(-> $result:ty)?;)*) => {
        unsafe extern "C-unwind" {
            $(
                #[link_name = concat!("respd_", stringify!($name))]
                pub fn $name($($parameter: $kind),*) $(-> $result)?;
            )*
        }
    };
}

prefixed! {
    fn lua_newstate(allocator: Allocator, data: *mut c_void) -> State;
    fn lua_close(state: State);
    fn lua_newthread(state: State) -> State;
    fn lua_setlevel(from: State, to: State);
    fn lua_atpanic(state: State, handler: Function) -> Option<Function>;
    fn lua_getallocf(state: State, data: *mut *mut c_void) -> Allocator;
    fn lua_gc(state: State, option: c_int, value: c_int) -> c_int;

    fn luaopen_base(state: State) -> c_int;
    fn luaopen_math(state: State) -> c_int;
    fn luaopen_string(state: State) -> c_int;
    fn luaopen_table(state: State) -> c_int;

    fn lua_gettop(state: State) -> c_int;
    fn lua_settop(state: State, index: c_int);
    fn lua_checkstack(state: State, extra: c_int) -> c_int;
    fn lua_insert(state: State, index: c_int);
    fn lua_remove(state: State, index: c_int);
    fn lua_replace(state: State, index: c_int);

    fn lua_type(state: State, index: c_int) -> c_int;
    fn lua_iscfunction(state: State, index: c_int) -> c_int;
    fn lua_isnumber(state: State, index: c_int) -> c_int;
    fn lua_objlen(state: State, index: c_int) -> usize;
    fn lua_toboolean(state: State, index: c_int) -> c_int;
    fn lua_tocfunction(state: State, index: c_int) -> Option<Function>;
    fn lua_tolstring(state: State, index: c_int, len: *mut usize) -> *const c_char;
    fn lua_tonumber(state: State, index: c_int) -> f64;
    fn lua_topointer(state: State, index: c_int) -> *const c_void;
    fn lua_touserdata(state: State, index: c_int) -> *mut c_void;

    fn lua_createtable(state: State, array_len: c_int, field_count: c_int);
    fn lua_newuserdata(state: State, size: usize) -> *mut c_void;
    fn lua_pushboolean(state: State, value: c_int);
    fn lua_pushcclosure(state: State, function: Function, upvalues: c_int);
    fn lua_pushlightuserdata(state: State, pointer: *mut c_void);
    fn lua_pushlstring(state: State, bytes: *const c_char, len: usize);
    fn lua_pushnil(state: State);
    fn lua_pushnumber(state: State, number: f64);
    fn lua_pushvalue(state: State, index: c_int);

    fn lua_next(state: State, table: c_int) -> c_int;
    fn lua_rawget(state: State, table: c_int);
    fn lua_rawgeti(state: State, table: c_int, key: c_int);
    fn lua_rawset(state: State, table: c_int);
    fn lua_rawseti(state: State, table: c_int, key: c_int);
    fn lua_getmetatable(state: State, index: c_int) -> c_int;
    fn lua_setmetatable(state: State, index: c_int) -> c_int;
    fn luaL_ref(state: State, table: c_int) -> c_int;
    fn luaL_unref(state: State, table: c_int, reference: c_int);

    fn lua_load(state: State, reader: Reader, data: *mut c_void, name: *const c_char) -> c_int;
    fn lua_call(state: State, arguments: c_int, results: c_int);
    fn lua_pcall(state: State, arguments: c_int, results: c_int, handler: c_int) -> c_int;
    fn lua_protect(state: State, work: Work, data: *mut c_void) -> c_int;
    fn lua_error(state: State) -> !;

    fn lua_sethook(state: State, hook: Option<Hook>, events: c_int, interval: c_int) -> c_int;
    fn lua_gethookcount(state: State) -> c_int;
    fn lua_getstack(state: State, level: c_int, record: *mut lua_Debug) -> c_int;
    fn lua_getinfo(state: State, what: *const c_char, record: *mut lua_Debug) -> c_int;
    fn lua_getlocal(state: State, record: *const lua_Debug, number: c_int) -> *const c_char;
}
