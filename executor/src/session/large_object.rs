//! The SQL functions of [large objects](crate::large_object).

use lockpoint_types::{Oid, Result, bail, builtins, error};

use super::{Session, upkeep};
use crate::large_object::{self, Descriptors, LargeObject};

builtins! {
    pub const FUNCTIONS(call);

    volatile fn lo_creat(_mode: int4) -> oid { create(&*Session::of(call.env)?, 0, &[]) }
    volatile fn lo_create(wanted: oid) -> oid { create(&*Session::of(call.env)?, wanted, &[]) }
    volatile fn lo_from_bytea(wanted: oid, bytes: bytea) -> oid { create(&*Session::of(call.env)?, wanted, bytes) }
    volatile fn lo_unlink(object: oid) -> int4 {
        let session = Session::of(call.env)?;
        LargeObject::named(&session, object).unlink().map(|()| 1)
    }

    volatile fn lo_get(object: oid) -> bytea {
        let session = Session::of(call.env)?;
        LargeObject::for_reading(&session, object)?.read(0, i64::MAX)
    }
    volatile fn lo_get(object: oid, start: int8, length: int4) -> bytea {
        if length < 0 {
            bail!(INVALID_PARAMETER_VALUE, "requested length cannot be negative");
        }
        let session = Session::of(call.env)?;
        LargeObject::for_reading(&session, object)?.read(start, length.into())
    }
    volatile fn lo_put(object: oid, start: int8, bytes: bytea) -> void {
        let session = Session::of(call.env)?;
        LargeObject::for_writing(&session, object)?.write(start, bytes)
    }

    volatile fn lo_open(object: oid, mode: int4) -> int4 { with_open(call, |open| open.open(object, mode)) }
    volatile fn lo_close(descriptor: int4) -> int4 { with_open(call, |open| open.close(descriptor)).map(|()| 0) }
    volatile fn loread(descriptor: int4, length: int4) -> bytea { with_open(call, |open| open.read(descriptor, length)) }
    volatile fn lowrite(descriptor: int4, bytes: bytea) -> int4 {
        with_open(call, |open| open.write(descriptor, bytes)).map(|()| bytes.len() as i32)
    }
    volatile fn lo_tell64(descriptor: int4) -> int8 { with_open(call, |open| open.tell(descriptor)) }
    volatile fn lo_tell(descriptor: int4) -> int4 { narrow(with_open(call, |open| open.tell(descriptor))?) }
    volatile fn lo_lseek64(descriptor: int4, offset: int8, origin: int4) -> int8 {
        with_open(call, |open| open.seek(descriptor, offset, origin))
    }
    volatile fn lo_lseek(descriptor: int4, offset: int4, origin: int4) -> int4 {
        narrow(with_open(call, |open| open.seek(descriptor, offset.into(), origin))?)
    }
    volatile fn lo_truncate64(descriptor: int4, size: int8) -> int4 {
        with_open(call, |open| open.truncate(descriptor, size)).map(|()| 0)
    }
    volatile fn lo_truncate(descriptor: int4, size: int4) -> int4 {
        with_open(call, |open| open.truncate(descriptor, size.into())).map(|()| 0)
    }
}

fn create(session: &Session, wanted: Oid, bytes: &[u8]) -> Result<Oid> {
    session.check_writable("lo_create()")?;
    if !large_object::has_tables(session) {
        let aside = upkeep::own_session(
            &session.instance,
            session.database(),
            session.client.clone(),
            &[],
        )?;
        aside.in_own_transaction(|| large_object::create_tables(&aside))?;
        session.refresh_catalog();
    }
    let object = LargeObject::create(session, wanted)?;
    object.write(0, bytes).map(|()| object.oid)
}

fn with_open<T>(
    call: &lockpoint_types::Call,
    body: impl FnOnce(Descriptors) -> Result<T>,
) -> Result<T> {
    let session = Session::of(call.env)?;
    body(Descriptors::of(&session))
}

fn narrow(position: i64) -> Result<i32> {
    position.try_into().map_err(|_| {
        error!(
            NUMERIC_VALUE_OUT_OF_RANGE,
            "the position in the large object is out of range for type integer"
        )
        .hint("Use lo_tell64 and lo_lseek64.")
    })
}
