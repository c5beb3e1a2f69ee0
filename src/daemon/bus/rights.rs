//! The one place that decides whether a caller may make a request.

use std::{collections::HashMap, fs::File, io, time::Duration};

use airspyd_model::{Bus, ErrorKind, Refusal};
use airspyd_runtime::offload;
use nix::{
    errno::Errno,
    unistd::{Group, Uid, User},
};
use zbus::{
    Connection,
    fdo::ConnectionCredentials,
    message::{Flags, Header},
};
use zbus_polkit::policykit1::{AuthorityProxy, CheckAuthorizationFlags, Subject};

use super::{
    call::{Request, StationRequest},
    members::{Method, Right},
    objects::Objects,
    shared::Shared,
};
use crate::pool::{Authority, Caller, Permission};

/// Their members may receive and tune.
const TRUSTED_GROUPS: [&str; 2] = ["plugdev", "airspyd"];

/// The table's right, but for the cases that depend on the arguments.
pub fn needed(method: Method, request: &Request, caller: &str, objects: &Objects) -> Right {
    let opened = |id| objects.streams.get(id).is_some_and(|stream| stream.owner.name == caller);
    let Request::Station(request) = request else { return method.right() };
    match request {
        StationRequest::Configure { authority: Authority::OverrulesLocks, .. } => Right::Administer,
        StationRequest::Close(id) if opened(id) => Right::Read,
        // Tuning a whole-band stream retunes its receiver.
        StationRequest::Tune(id, _) if opened(id) && objects.streams[id].is_whole_band => Right::Tune,
        StationRequest::Tune(id, _) | StationRequest::SetBandwidth(id, _) if opened(id) => Right::Receive,
        _ => method.right(),
    }
}

/// Lets a tuner control receivers if its user has the right to tune. Without that it is still served, as a guest.
pub async fn grant_tuning(
    shared: &Shared,
    call: &Header<'_>,
    name: &str,
    request: &mut Request,
) -> Result<(), Denial> {
    let permission = match request {
        Request::Station(StationRequest::OpenTuner(tuner, permission))
            if !tuner.stream.passive && tuner.stream.device.is_some() =>
        {
            permission
        }
        Request::Station(StationRequest::RankFreeDevices(permission)) => permission,
        _ => return Ok(()),
    };
    match check(shared, call, name, Right::Tune).await {
        Ok(_) => *permission = Permission::Tune,
        Err(Denial::Refused(refusal)) if refusal.kind == ErrorKind::AccessDenied => {}
        Err(denial) => return Err(denial),
    }
    Ok(())
}

const fn polkit_action(right: Right) -> &'static str {
    match right {
        Right::Read | Right::Receive => "org.airspyd.receive",
        Right::Tune => "org.airspyd.tune",
        Right::Administer => "org.airspyd.administer",
    }
}

/// Why a request is not carried out.
pub enum Denial {
    /// The caller has left the bus, which no longer knows who it was.
    CallerLeft,
    Refused(Refusal),
}

/// Returns who the caller is, if it has `right`. For `Right::Read` only its bus name is filled in.
pub async fn check(shared: &Shared, call: &Header<'_>, name: &str, right: Right) -> Result<Caller, Denial> {
    let denied = |message: String| Denial::Refused(Refusal::new(ErrorKind::AccessDenied, message));
    if right == Right::Read {
        return Ok(Caller { name: name.to_owned(), ..Caller::default() });
    }
    let credentials = airspyd_connection::ask_bus::<ConnectionCredentials>(
        &shared.connection,
        "GetConnectionCredentials",
        &name,
    )
    .await;
    // A client gives up for good when it is denied, so a look-up that failed must not count as that.
    let failed = |action, cause: String| Denial::Refused(Refusal::out_of_resources(action, cause));
    let credentials = credentials.map_err(|error| match error {
        error if airspyd_connection::is_no_owner(&error) => Denial::CallerLeft,
        // Newer buses send a descriptor for the caller's process, and it found no room.
        zbus::Error::UnknownFd => failed("identify the caller", io::Error::from(Errno::EMFILE).to_string()),
        error => failed("identify the caller", error.to_string()),
    })?;
    let uid =
        credentials.unix_user_id().ok_or_else(|| denied(format!("the bus knows no user for {name}")))?;
    let pid = credentials.process_id().unwrap_or(0);
    let on_system_bus = shared.bus == Bus::System;
    let is_administrator = uid == 0 || (!on_system_bus && uid == Uid::effective().as_raw());
    let trusted = match right {
        _ if is_administrator => Ok(true),
        Right::Administer => Ok(false),
        _ => is_trusted(uid, credentials.into_unix_group_ids()).await,
    };
    if matches!(trusted, Ok(true)) || (on_system_bus && polkit_allows(&shared.connection, call, right).await)
    {
        return Ok(Caller {
            name: name.to_owned(),
            uid,
            pid,
            program: airspyd_connection::process_name(pid),
        });
    }
    // polkit cannot vouch for a caller who has left meanwhile either.
    if let Ok(None) = airspyd_connection::owner(&shared.connection, name).await {
        return Err(Denial::CallerLeft);
    }
    trusted.map_err(|error| failed("look up the caller's groups", error.to_string()))?;
    let join = "add the user to the group plugdev or airspyd and log in again";
    let (action, remedy) = match right {
        Right::Read | Right::Receive => ("receive", join),
        Right::Tune => ("change a receiver", join),
        Right::Administer => ("make calls that are for administrators", "try again as root"),
    };
    Err(denied(format!(
        "user {uid} may not {action}; {remedy}, or have polkit allow {}",
        polkit_action(right)
    )))
}

/// Goes by the groups that the process really has, or by the user database if the bus does not say.
async fn is_trusted(uid: u32, gids: Option<Vec<u32>>) -> io::Result<bool> {
    let look_up = move || {
        for name in TRUSTED_GROUPS {
            let Some(group) = found(Group::from_name(name))? else { continue };
            let is_member = match &gids {
                Some(gids) => gids.contains(&group.gid.as_raw()),
                None => found(User::from_uid(uid.into()))?
                    .is_some_and(|user| user.gid == group.gid || group.mem.contains(&user.name)),
            };
            if is_member {
                return Ok(true);
            }
        }
        // glibc reports a database that it could not open as one without the entry.
        File::open("/").map(|_| false)
    };
    // The name service may have to ask a server.
    offload("groups", look_up).await?
}

/// A name service may report a missing entry with any error, so only a shortage counts as one.
fn found<T>(entry: nix::Result<Option<T>>) -> io::Result<Option<T>> {
    match entry {
        Err(errno @ (Errno::EMFILE | Errno::ENFILE | Errno::ENOMEM)) => Err(errno.into()),
        entry => Ok(entry.ok().flatten()),
    }
}

/// False too where polkit is not installed or does not answer.
async fn polkit_allows(connection: &Connection, call: &Header<'_>, right: Right) -> bool {
    let (flags, limit) = if call.primary().flags().contains(Flags::ALLOW_INTERACTIVE_AUTH) {
        (CheckAuthorizationFlags::ALLOW_USER_INTERACTION, Duration::from_secs(300))
    } else {
        (CheckAuthorizationFlags::empty(), Duration::from_secs(10))
    };
    let ask = async {
        let subject = Subject::new_for_message_header(call).ok()?;
        let authority = AuthorityProxy::new(connection).await.ok()?;
        authority.check_authorization(&subject, polkit_action(right), &HashMap::new(), flags, "").await.ok()
    };
    matches!(tokio::time::timeout(limit, ask).await, Ok(Some(verdict)) if verdict.is_authorized)
}
