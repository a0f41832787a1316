//! The header, a C program on both libraries, and the calls as C makes them.
#![allow(unsafe_code, clippy::undocumented_unsafe_blocks)]

use std::ffi::CStr;
use std::path::Path;
use std::ptr::{null, null_mut};

use esdirk::*;

const TANK: &CStr = c"states.level = { initial = 1, max = 5 }
inputs.pump = { min = 0, max = 3, guess = 1 }
signals.target = 2
dynamics.level = 'pump - sqrt(level)'
horizon = { length = 5, intervals = 10 }
cost.track = [{ output = 'level', target = 'target' }]";

fn folder() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn tank() -> Box<Controller> {
    let controller = unsafe { esdirk_new(TANK.as_ptr(), null_mut(), 0) };
    assert!(!controller.is_null());
    unsafe { Box::from_raw(controller) }
}

fn message(controller: &mut Controller) -> String {
    unsafe { CStr::from_ptr(esdirk_message(Some(controller))) }.to_string_lossy().into()
}

#[test]
fn the_header_is_that_of_the_code() {
    let config = cbindgen::Config::from_file(folder().join("cbindgen.toml")).unwrap();
    let mut header = Vec::new();
    cbindgen::Builder::new()
        .with_config(config)
        .with_src(folder().join("src/lib.rs"))
        .generate()
        .unwrap()
        .write(&mut header);
    expect_test::expect_file![folder().join("include/esdirk.h")].assert_eq(&String::from_utf8(header).unwrap());
}

/// Rust links with `cc` there, so that is installed. With `VALGRIND` set, the program runs under that too.
#[test]
#[cfg(unix)]
fn a_c_program_holds_a_tank_at_its_setpoint() {
    use std::process::Command;
    let (scratch, test) = (tempfile::tempdir().unwrap(), std::env::current_exe().unwrap());
    let program = scratch.path().join("tank");
    for library in [format!("libesdirk{}", std::env::consts::DLL_SUFFIX), "libesdirk.a".into()] {
        let mut compiler = Command::new("cc");
        compiler
            .args(["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-Iinclude", "examples/tank.c"])
            .current_dir(folder());
        assert!(
            compiler
                .arg(test.with_file_name(&library))
                .args(["-lm", "-lpthread", "-ldl", "-o"])
                .arg(&program)
                .status()
                .unwrap()
                .success()
        );
        let watched = std::env::var_os("VALGRIND").map(|valgrind| {
            let mut command = Command::new(valgrind);
            command.args(["--quiet", "--leak-check=full", "--error-exitcode=9"]).arg(&program);
            command
        });
        for mut command in [Command::new(&program)].into_iter().chain(watched) {
            let ran = command.output().unwrap();
            assert!(
                ran.status.success() && ran.stderr.is_empty(),
                "{library}: {}",
                String::from_utf8_lossy(&ran.stderr)
            );
            let printed = String::from_utf8(ran.stdout).unwrap();
            // At last the pump can hold only the level at which 1.1·√level is its bound.
            for (line, level) in printed.lines().zip([2.0, 3.0, 1.0]) {
                assert!(
                    (line[6..11].parse::<f64>().unwrap() - level).abs() < 0.002 && line.contains("outlet 1.10"),
                    "{printed}"
                );
            }
            assert_eq!(printed.lines().count(), 3);
        }
    }
}

#[test]
fn no_step_allocates_whatever_its_status() {
    let (mut controller, mut pump) = (tank(), 0.0);
    let cases =
        [(1.0, Status::EsdirkConverged), (f64::NAN, Status::EsdirkBadMeasurement), (90.0, Status::EsdirkInfeasible)];
    let counted = allocation_counter::measure(|| {
        for (level, status) in cases {
            esdirk_prepare(Some(&mut controller));
            assert_eq!(unsafe { esdirk_step(Some(&mut controller), &level, 1, &mut pump, 1) }, status);
        }
    });
    assert_eq!(counted.count_total, 0);
    assert!(message(&mut controller).contains("level"));
}

#[test]
fn a_sensor_that_repeats_itself_is_frozen() {
    let text = std::ffi::CString::new(format!("{}\nmeasurements.level = {{ noise = 0.1 }}", TANK.to_str().unwrap()));
    let (mut controller, mut pump) = (unsafe { Box::from_raw(esdirk_new(text.unwrap().as_ptr(), null_mut(), 0)) }, 0.0);
    let mut is_frozen = || {
        unsafe { esdirk_step(Some(&mut controller), &1.5, 1, &mut pump, 1) };
        esdirk_is_frozen(Some(&controller), 0)
    };
    assert_eq!((0..20).position(|_| is_frozen()), Some(10));
    assert!(!esdirk_is_frozen(Some(&controller), 1) && !esdirk_is_frozen(None, 0));
}

#[test]
fn bad_arguments_are_refused_with_their_cause() {
    let (mut controller, mut pump) = (tank(), 0.0);
    let mut assert_refused = |words: &str, call: &mut dyn FnMut(Option<&mut Controller>) -> Status| {
        assert_eq!([call(None), call(Some(&mut controller))], [Status::EsdirkBadInput; 2]);
        assert!(message(&mut controller).contains(words), "{}", message(&mut controller));
    };
    unsafe {
        assert_refused("not 0 and 1", &mut |own| esdirk_step(own, null(), 0, &mut pump, 1));
        assert_refused("measurements are a null", &mut |own| esdirk_step(own, null(), 1, &mut pump, 1));
        assert_refused("did you mean `target`", &mut |own| esdirk_set_signal(own, c"targt".as_ptr(), 1.0));
        assert_refused("name is a null", &mut |own| esdirk_set_applied(own, null(), 1.0));
        assert_refused("pump", &mut |own| esdirk_set_bounds(own, c"pump".as_ptr(), 2.0, 1.0));
        assert_refused("times", &mut |own| {
            esdirk_set_forecast(own, c"target".as_ptr(), [1.0, 0.0].as_ptr(), [1.0, 2.0].as_ptr(), 2)
        });
        let mut why = [1; 12];
        assert!(esdirk_new(c"states = 1".as_ptr(), why.as_mut_ptr(), 8).is_null());
        assert_eq!((CStr::from_ptr(why.as_ptr()), why[8]), (c"error: ", 1));
    }
}
