//! Values as clients send and receive them, in text and in binary.

use crate::{Env, Error, Result, Type, Value};

pub fn parse_text(_text: &str, ty: Type, _typmod: i32, _env: &dyn Env) -> Result<Value> {
    Err(Error::unsupported(format_args!("text input of type {ty}")))
}

pub fn write_text(_value: &Value, ty: Type, _env: &dyn Env, _out: &mut Vec<u8>) -> Result<()> {
    Err(Error::unsupported(format_args!("text output of type {ty}")))
}

pub fn to_text(_value: &Value, ty: Type, _env: &dyn Env) -> Result<String> {
    Err(Error::unsupported(format_args!("text output of type {ty}")))
}

pub fn parse_binary(_bytes: &[u8], ty: Type, _typmod: i32, _env: &dyn Env) -> Result<Value> {
    Err(Error::unsupported(format_args!("binary input of type {ty}")))
}

pub fn write_binary(_value: &Value, ty: Type, _env: &dyn Env, _out: &mut Vec<u8>) -> Result<()> {
    Err(Error::unsupported(format_args!("binary output of type {ty}")))
}
